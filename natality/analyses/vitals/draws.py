"""What is drawn from a fit: coefficients or refits for its limits, and studies to check it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from natality.analyses.inference.fit_checks import SIMULATIONS, FitCheck, compare
from natality.analyses.inference.resampling import Resampled, resample
from natality.analyses.vitals.search import Search
from natality.analyses.vitals.settings import Settings
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, replicate_key
from natality.engine.linalg import Matrix, Vector
from natality.engine.markov import complete
from natality.engine.multistart import Optimum
from natality.engine.status import Status
from natality.fitting.checks import Tallies, tally
from natality.fitting.vitals import refit_vitals, resampled
from natality.fitting.vitals_likelihood import VitalsData, VitalsModel
from natality.models.vitals import Event


class Draw(NamedTuple):
    coefficients: Vector
    status: Int[Array, ""]


def _normal_draw(key: PRNGKeyArray, centre: Vector, root: Matrix) -> Draw:
    return Draw(centre + root @ jax.random.normal(key, centre.shape), jnp.int32(Status.CONVERGED))


def _refit_draw(
    key: PRNGKeyArray,
    data: VitalsData,
    fit: Optimum,
    *,
    model: VitalsModel,
    method: str,
    animals: int,
) -> Draw:
    refit = refit_vitals(key, data, fit, model=model, method=method, animals=animals)
    return Draw(refit.parameters, refit.status)


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """The symmetric one, which a singular matrix has too, and which padding does not change."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


def _animals(search: Search) -> int:
    return shapes.fine(int(search.study.count.sum()))


def draw_coefficients(batcher: Batcher, search: Search, settings: Settings) -> Resampled[Draw]:
    leader, model, method = search.leader, search.study.model, settings.limits
    draws, seed = settings.draws, settings.seed
    if method == "coefficients":
        root = _square_root(np.asarray(leader.optimum.covariance))
        return resample(
            batcher,
            _normal_draw,
            leader.optimum.parameters,
            root,
            draws=draws,
            seed=seed,
            reported_as=method,
            noun="draws",
            label="Drawing",
            lanes=1024,
        )
    return resample(
        batcher,
        _refit_draw,
        leader.candidate.padded(search.shape),
        leader.optimum,
        draws=draws,
        seed=seed,
        reported_as=method,
        model=model,
        method=method,
        animals=_animals(search),
    )


def _tallies(data: VitalsData) -> Tallies:
    events, _, count = complete(data.histories)
    return tally(events > Event.UNSEEN, events == Event.NEWBORN, count)


def _tally_a_study(
    index: Int[Array, ""],
    seed: Int[Array, ""],
    data: VitalsData,
    coefficients: Vector,
    *,
    model: VitalsModel,
    animals: int,
) -> Tallies:
    """The first study is the real one, which so needs no compilation of its own."""
    study = resampled(replicate_key(seed, index), data, coefficients, model, "parametric", animals)
    pairs = zip(_tallies(data), _tallies(study), strict=True)
    return Tallies(*(jnp.where(index == 0, real, simulated) for real, simulated in pairs))


def check_fit(batcher: Batcher, search: Search, seed: int) -> dict[str, FitCheck]:
    leader, model = search.leader, search.study.model
    tallies = batcher.map(
        _tally_a_study,
        np.arange(1 + SIMULATIONS),
        seed,
        leader.candidate.padded(search.shape),
        leader.optimum.parameters,
        model=model,
        animals=_animals(search),
        label="Checking the fit",
    )
    return compare(tallies)
