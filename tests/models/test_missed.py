from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from natality import InputError
from natality.models import missed_births_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")
CODES = np.array(
    [[2, *rest] for rest in product(range(3), repeat=4)] + [[0, 1, 2, 0, 1], [1, 1, 0, 0, 0]]
).T
SEEN, BIRTH = CODES > 0, CODES > 1
DETECTION = np.array([0.6, 0.3, 0.8, 0.5, 0.4])


def enumerate_lives(codes, logits, survival, detection, birth_detection):
    """Sum over every sequence of dead (0), alive (1) and giving birth (2)."""
    first, total = int(np.argmax(codes == 2)) if 2 in codes else len(codes) - 1, 0.0
    for life in product(range(3), repeat=len(codes) - first - 1):
        chance, last_birth, before = 1.0, first, 1
        for year, state in enumerate(life, first + 1):
            hazard = expit(logits[year, min(year - last_birth, logits.shape[1]) - 1])
            chance *= (
                [1 - survival, survival * (1 - hazard), survival * hazard][state]
                if before
                else state == 0
            )
            seen = [0, detection[year], birth_detection[year]][state]
            chance *= seen * (codes[year] == state) if codes[year] else 1 - seen
            last_birth, before = year if state == 2 else last_birth, state
        total += chance
    return total


@pytest.mark.parametrize("shape", [(3,), (5, 4), (5, 2, 83)])
def test_likelihood_equals_enumeration(shape):
    logits = np.random.default_rng(0).normal(size=shape)

    @jax.jit
    def log_likelihood(logits):
        return missed_births_log_likelihood(
            logits, 0.85, DETECTION, SEEN, BIRTH, birth_detection=DETECTION**0.5
        )

    ours = np.exp(log_likelihood(logits))
    each = (
        logits.transpose(2, 0, 1)
        if len(shape) == 3
        else np.broadcast_to(logits, (83, 5, shape[-1]))
    )
    plain = [
        enumerate_lives(codes, her_logits, 0.85, DETECTION, DETECTION**0.5)
        for codes, her_logits in zip(CODES.T, each, strict=True)
    ]
    np.testing.assert_allclose(ours, plain, rtol=1e-10)
    assert ours[:81].sum() == pytest.approx(1) or len(shape) == 3


def test_a_female_effect_equals_numerical_integration_and_has_the_right_slope():
    logits, detection = np.array([-1.0, 0.3, 0.8]), DETECTION * [1, 1, 0, 1, 1]
    female = next(i for i, codes in enumerate(CODES.T) if codes.tolist() == [2, 0, 0, 2, 0])

    def plain(sd):
        def density(u):
            return stats.norm.pdf(u) * enumerate_lives(
                CODES[:, female], np.tile(logits + sd * u, (5, 1)), 0.9, detection, detection
            )

        return np.log(integrate.quad(density, -9, 9)[0])

    value, slope = jax.jit(
        jax.value_and_grad(
            lambda sd: missed_births_log_likelihood(
                logits, 0.9, detection, SEEN, BIRTH, female_sd=sd
            )[female]
        )
    )(0.8)
    assert (float(value), float(slope)) == pytest.approx(
        (plain(0.8), (plain(0.801) - plain(0.799)) / 0.002), abs=1e-5
    )


def test_long_histories_equal_the_forward_algorithm_with_its_gradient():
    random = np.random.default_rng(1)
    seen = random.random((23, 30)) < 0.4
    birth = seen & (random.random(seen.shape) < 0.3)
    seen[0] = birth[0] = True

    def forward(logits):
        hazard = jax.nn.sigmoid(logits)

        def advance(state, year):
            (alive, dead), (sighted, calved) = state, year
            born = 0.9 * (alive @ hazard) * jnp.where(sighted, 0.4 * calved, 0.6)
            waited = alive * (1 - hazard)[None] * jnp.where(sighted, 0.4 * ~calved, 0.6)[:, None]
            dead = (dead + 0.1 * alive.sum(axis=1)) * ~sighted
            return (jnp.column_stack([born, 0.9 * waited[:, :-1]]), dead), None

        start = np.eye(23)[[0] * 30], np.zeros(30)
        alive, dead = jax.lax.scan(advance, start, (seen[1:], birth[1:]))[0]
        return jnp.log(alive.sum(axis=1) + dead).sum()

    def ours(logits):
        return missed_births_log_likelihood(logits, 0.9, 0.4, seen, birth).sum()

    logits = random.normal(-1, 1, 23)
    results = (jax.jit(jax.value_and_grad(function))(logits) for function in (ours, forward))
    for mine, plain in zip(*results, strict=True):
        np.testing.assert_allclose(mine, plain, rtol=1e-9, atol=1e-12)


def test_bad_traced_values_give_nan_and_spoil_no_other_gradient():
    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def total(survival, detection, seen, birth):
        return missed_births_log_likelihood(
            np.zeros(3), survival, detection, seen, birth, size=BIRTH.sum()
        ).sum()

    good = (0.9, 0.5, SEEN, BIRTH)
    bad = [
        (1.1, 0.5, SEEN, BIRTH),
        (0.9, 1.1, SEEN, BIRTH),
        (0.9, -0.1, SEEN, BIRTH),
        (0.9, 0.5, SEEN & ~BIRTH, BIRTH),
        # More births than `size`.
        (0.9, 0.5, SEEN, SEEN),
    ]
    for result in jax.device_get(total(*map(np.array, zip(good, *bad, strict=True)))):
        assert np.isfinite(result[0])
        assert np.isnan(result[1:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 2.5}, "size is 2.5"),
        ({"logits": np.zeros((4, 3))}, "logits has shape"),
        ({"logits": np.zeros((5, 3, 82))}, "logits has shape"),
        ({"logits": 0.0}, "logits must be"),
        ({"detection": DETECTION[:4]}, "detection has shape"),
        ({"survival": DETECTION}, "survival has shape"),
        ({"birth": BIRTH[:, :1]}, "years by females"),
    ],
)
def test_bad_static_arguments_are_refused(change, message):
    good = {"logits": np.zeros(3), "survival": 0.9, "detection": 0.5, "seen": SEEN, "birth": BIRTH}
    with pytest.raises(InputError, match=message):
        missed_births_log_likelihood(**good | change)


def test_traced_births_need_a_size():
    with pytest.raises(InputError, match="give size"):
        jax.jit(missed_births_log_likelihood)(np.zeros(3), 0.9, 0.5, SEEN, BIRTH)
