import jax
import numpy as np
import pytest

from natality import InputError, models

pytestmark = pytest.mark.usefixtures("x64")
traced_rows = jax.jit(models.interval_rows, static_argnums=(2, 3))


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [("censor", "..1234123..."), ("strict", "..12..123..."), ("fill", "..123412345.")],
)
@pytest.mark.parametrize("interval_rows", [models.interval_rows, traced_rows])
def test_gap_rules_on_a_worked_history(gaps, expected, interval_rows):
    history = np.array([[1, 2, 0, 1, 0, 2, 0, 1, 1, 0, 1, 0]]).T
    rows = jax.device_get(interval_rows(history > 0, history > 1, gaps))
    assert (
        "".join(
            str(t) if kept else "."
            for t, kept in zip(rows.yspb[:, 0], rows.kept[:, 0], strict=True)
        )
        == expected
    )
    assert rows.parity[:, 0].tolist() == [0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2]


@pytest.mark.parametrize(("years", "min_interval"), [(1, 2), (255, 3), (256, 3)])
def test_numpy_equals_jax_on_each_side_of_its_narrowest_integers(years, min_interval):
    codes = np.random.default_rng(0).choice(3, (years, 20), p=[0.2, 0.6, 0.2])
    codes[:, 0], codes[:, 1], codes[0, 1] = 2, 1, 2
    arguments = (codes > 0, codes > 1, "censor", min_interval)
    for ours, traced in zip(models.interval_rows(*arguments), traced_rows(*arguments), strict=True):
        assert isinstance(ours, np.ndarray)
        np.testing.assert_array_equal(ours, np.asarray(traced), strict=True)


def test_zeros_and_ones_are_flags_and_a_birth_is_a_sighting():
    codes = np.random.default_rng(0).integers(3, size=(12, 20))
    np.testing.assert_array_equal(
        models.interval_rows(1 * (codes == 1), 1 * (codes == 2), min_interval=2.0),
        models.interval_rows(codes > 0, codes == 2),
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gaps": "Censor"}, "Use one of: censor, strict, fill"),
        ({"gaps": "model"}, "Use one of"),
        ({"min_interval": 1.5}, "whole number"),
        ({"min_interval": -1}, "whole number"),
        ({"birth": np.ones((4, 1), bool)}, "years by females"),
        ({"seen": np.ones(4, bool), "birth": np.ones(4, bool)}, "years by females"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    grid = np.ones((4, 3), bool)
    with pytest.raises(InputError, match=message):
        models.interval_rows(**{"seen": grid, "birth": grid} | change)
