import numpy as np
import pytest
from helpers import FULL, fit_censored

from natality import InputError, Status
from natality.analyses.intervals import mixed
from natality.engine import Batcher

DRAWS = 200


def refitted(sightings, **options):
    return fit_censored(
        sightings, FULL, bootstrap="parametric", draws=DRAWS, progress=False, **options
    )


def limits(fit):
    estimates = [fit.expected_interval, *fit.random_sd_limits.values()]
    return np.array([(estimate.lower, estimate.upper) for estimate in estimates])


@pytest.fixture(scope="module")
def exact(sightings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mixed, "_EXACT_REFITS", DRAWS)
        return refitted(sightings)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_rough_refits_move_limits_by_under_a_hundredth_of_their_width(sightings, exact, precision):
    rough = refitted(sightings, precision=precision)
    moved = np.abs(limits(rough) - limits(exact)) / np.diff(limits(exact))
    assert 0 < moved.max() < 0.01
    assert rough.bootstrap.failed == exact.bootstrap.failed


def test_a_refit_that_fails_in_single_precision_is_repeated_in_double(sightings, monkeypatch):
    double, run = refitted(sightings), Batcher.map

    def failing_in_single(*arguments, **options):
        results = run(*arguments, **options)
        if options.get("single"):
            results.status[40::7] = Status.NOT_CONVERGED
            results.coefficients[40::7] = np.nan
        return results

    monkeypatch.setattr(Batcher, "map", failing_in_single)
    mended = refitted(sightings, precision="single")
    assert mended.draws[40::7].equals(double.draws[40::7])
    assert not mended.draws[41::7].equals(double.draws[41::7])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bootstrap": "females", "gaps": "model"},
        {"bootstrap": "females", "precision": "half"},
    ],
)
def test_single_precision_is_refused_where_it_would_do_nothing(sightings, options):
    with pytest.raises(InputError, match="--precision"):
        fit_censored(sightings, **{"precision": "single"} | options)
