"""What follows from the rates of mothers and calves: intervals, and the population's growth.

Each rate has one value for each living state of `models.vitals`, and time is in occasions.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from natality.engine.linalg import Scalar
from natality.engine.roots import find_root
from natality.models.vitals import VitalRates, advance_living

Rates = VitalRates[Float[Array, " living"]]


class Intervals(NamedTuple):
    """The probability that the next birth comes after 1, 2, ... occasions, given that she lives."""

    after_loss: Float[Array, " horizon"]
    after_weaning: Float[Array, " horizon"]
    """Each is joint with the calf's fate, so together they make the whole distribution."""


class Recruitment(NamedTuple):
    """What becomes of a weaned calf."""

    maturity_age: Float[ArrayLike, ""]
    """At her own first birth."""
    juvenile_survival: Float[ArrayLike, ""]
    """For each occasion until then."""
    female_share: Float[ArrayLike, ""] = 0.5


class Elasticities(NamedTuple):
    """The relative change in the growth rate for a relative change in each rate, at all ages."""

    adult_survival: Scalar
    calf_survival: Scalar
    juvenile_survival: Scalar
    birth: Scalar


def _until_birth(
    start: Float[Array, "living *starts"], rates: Rates, weaning_age: int, steps: int
) -> Float[Array, "steps living *starts"]:
    """Follow females through some occasions, taking each out once she has given birth."""

    def step(waiting: Array, _: None) -> tuple[Array, Array]:
        moved = advance_living(waiting * rates.survival, rates, weaning_age)
        return moved.at[0].set(0), moved

    # The first state is that of a birth, so at the start it holds the one that opens the wait.
    _, reached = lax.scan(step, start, length=steps)
    return reached


def _immortal(rates: Rates) -> Rates:
    return rates._replace(survival=jnp.ones_like(rates.survival))


def interval_distribution(rates: Rates, weaning_age: int, horizon: int) -> Intervals:
    rates, unit = _immortal(rates), jnp.eye(len(rates.birth))
    every = _until_birth(unit[0], rates, weaning_age, horizon)[:, 0]
    from_weaning = _until_birth(unit[weaning_age], rates, weaning_age, horizon)[:, 0]
    weaned = jnp.prod(rates.calf_survival[:weaning_age])
    after_weaning = weaned * jnp.pad(from_weaning, (weaning_age, 0))[:horizon]
    return Intervals(after_loss=every - after_weaning, after_weaning=after_weaning)


def _cycle(rates: Rates, weaning_age: int) -> Float[Array, " living"]:
    """The probability of reaching each state between one birth and the next.

    Each state but the last is visited at most once. A wait of t is reached from a calf of age
    t - 1 or from a wait of t - 1, and the first arrival at the last is all that counts.
    """
    size = len(rates.birth)
    moves = advance_living(jnp.diag(rates.survival), jax.tree.map(_column, rates), weaning_age)
    onward = moves.at[0].set(0).at[-1, -1].set(0)
    first = jnp.eye(size)[0]
    # No path passes through more states than there are.
    return lax.scan(lambda reached, _: (first + onward @ reached, None), first, length=size)[0]


def _column(values: Array) -> Array:
    return values[:, None]


def stable_distribution(rates: Rates, weaning_age: int) -> Float[Array, " living"]:
    """The long-run share of her occasions that a female spends in each state, given that she lives.

    She stays in the last for 1 / h occasions. All are multiplied by that h, which may be zero.
    """
    reached = _cycle(_immortal(rates), weaning_age)
    visits = (reached * rates.birth[-1]).at[-1].set(reached[-1])
    return visits / visits.sum()


def _log_replacement(
    log_growth: Scalar, rates: Rates, recruitment: Recruitment, weaning_age: int
) -> Scalar:
    """The log of the later births that one birth leads to, each discounted by the growth until it.

    They are the mother's next birth and her daughter's first. With growth L, survival phi,
    calf survival s, juvenile survival j and maturity at M, the Euler-Lotka equation is

        1 = sum_k f_k / L^k + share * prod_{t < W} (phi_t s_t / L) * (j / L)^(M - W),

    where f_k is the probability that she lives to give birth again after k occasions. Dividing
    survival by L discounts every step.
    """
    discounted = rates._replace(survival=rates.survival * jnp.exp(-log_growth))
    reached = _cycle(discounted, weaning_age)
    # The visits to the last state are a geometric series, which diverges if growth is too low.
    staying = discounted.survival[-1] * (1 - rates.birth[-1])
    visits = reached.at[-1].divide(jnp.where(staying < 1, 1 - staying, jnp.nan))
    next_birth = advance_living(visits * discounted.survival, rates, weaning_age)[0]
    log_step = jnp.log(recruitment.juvenile_survival) - log_growth
    maturing = jnp.exp((recruitment.maturity_age - weaning_age) * log_step)
    return jnp.log(next_birth + recruitment.female_share * visits[weaning_age] * maturing)


def growth(rates: Rates, recruitment: Recruitment, weaning_age: int) -> tuple[Scalar, Elasticities]:
    """The log of the growth rate for each occasion, and its elasticities.

    With F the log of the replacement, an elasticity is dF / d log(rate) over -dF / d log(L).
    """

    def replacement(log_growth: Scalar, log_factors: Elasticities) -> Scalar:
        factor = Elasticities(*map(jnp.exp, log_factors))
        scaled = rates._replace(
            survival=rates.survival * factor.adult_survival,
            calf_survival=rates.calf_survival * factor.calf_survival,
            birth=rates.birth * factor.birth,
        )
        juveniles = recruitment.juvenile_survival * factor.juvenile_survival
        scaled_recruitment = recruitment._replace(juvenile_survival=juveniles)
        return _log_replacement(log_growth, scaled, scaled_recruitment, weaning_age)

    unchanged = Elasticities(*jnp.zeros(len(Elasticities._fields)))
    log_growth = find_root(lambda guess: -replacement(guess, unchanged), start=0.01)
    by_growth, by_rate = jax.grad(replacement, argnums=(0, 1))(log_growth, unchanged)
    return log_growth, Elasticities(*(-slope / by_growth for slope in by_rate))
