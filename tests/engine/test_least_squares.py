import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from natality.engine import Status, least_squares

pytestmark = pytest.mark.usefixtures("x64")


def nist_problem(path):
    """The model, read from the file's own statement of it, with its start and certified values."""
    text = path.read_text()
    model = re.search(
        r"^\s*(?:y|log\[y\])\s*=(.*?)\+\s*e\s*$", text.split("Model:")[1], re.S | re.M
    )[1]
    model = " ".join(model.split()).replace("[", "(").replace("]", ")")
    rows = np.array([line.split() for line in re.findall(r"^\s*b\d+ =(.*)$", text, re.M)], float)
    y, *x = np.loadtxt(text.split("Data:")[-1].splitlines()[1:]).T
    names = {name: getattr(jnp, name) for name in ("exp", "sin", "cos", "arctan", "pi")}
    names |= {"x": x[0], "x1": x[0], "x2": x[-1]}
    y = np.log(y) if path.stem == "Nelson" else y
    return (
        lambda b: eval(model, names | {f"b{i + 1}": value for i, value in enumerate(b)}) - y,
        rows[:, 1],
        rows[:, 2],
    )


def test_nist_certified_values_to_six_digits(data_folder):
    matched = {}
    for path in sorted((data_folder / "nist").glob("*.dat")):
        residuals, start, certified = nist_problem(path)
        solve = partial(least_squares, residuals, tolerance=1e-18, max_iterations=2000)
        found = jax.device_get(jax.jit(solve)(start))
        matched[path.stem] = np.allclose(found.parameters, certified, rtol=1e-6, atol=0)
        assert matched[path.stem] or found.status != Status.CONVERGED, path.stem
    print(matched)
    assert (len(matched), sum(matched.values()) >= 25) == (27, True)


def test_bounds_and_failures_have_their_own_status():
    def valley(x):
        return jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    start = np.array([-1.2, 1.0])
    np.testing.assert_allclose(least_squares(valley, start).parameters, 1, rtol=1e-9)
    bounded = jax.jit(lambda start: least_squares(valley, start, upper=np.array([0.5, 9])))(start)
    np.testing.assert_allclose(bounded.parameters, [0.5, 0.25], rtol=1e-5)
    assert bounded.status == Status.SINGULAR
    assert least_squares(valley, start, max_iterations=3).status == Status.NOT_CONVERGED
    assert least_squares(jnp.log, start).status == Status.INVALID_DATA
    assert least_squares(valley, start, lower=1.0, upper=0.0).status == Status.INVALID_DATA


def test_wrong_shapes_raise():
    with pytest.raises(ValueError, match="start has the shape"):
        least_squares(jnp.ravel, np.ones((2, 2)))
    with pytest.raises(ValueError, match="result has the shape"):
        least_squares(jnp.diag, np.ones(2))
    with pytest.raises(ValueError, match="broadcast"):
        least_squares(jnp.sin, np.ones(2), lower=np.zeros(3))
