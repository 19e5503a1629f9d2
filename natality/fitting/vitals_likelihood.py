"""The data of the model of mothers and calves, their likelihood, and new histories from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.linalg import Scalar, Vector, check_shape
from natality.engine.markov import (
    NO_SURVEY,
    EventHistories,
    complete,
    draw_categories,
)
from natality.engine.stretches import MOST_OCCASIONS, Chain, pool_stretches, stretch_log_likelihood
from natality.errors import InputError, check_choice
from natality.models.life_cycle import Rates, stable_distribution
from natality.models.vitals import (
    Event,
    Living,
    States,
    VitalRates,
    advance,
    event_probabilities,
    events_if_seen,
    transitions,
)
from natality.models.vitals_forward import ByOccasion, Entry, history_log_likelihoods

STARTS = ("birth", "sighting")
_MOST_POOLED_STATES = 64
"""A pooled step costs the square of the states, and a plain one only their number."""


@dataclass(frozen=True, kw_only=True)
class VitalsModel:
    """The shape of the model of mothers and calves. It is static under `jit`."""

    weaning_age: int = 0
    """The greatest age, in occasions, at which a calf is with its mother."""
    start: str = "birth"
    """Whether each history enters at a recorded newborn ("birth"), or at any "sighting"."""
    detection_classes: int = 1
    """1, or 2 to let some animals be easier to see than others, for life."""
    calves: bool = True
    """False leaves only survival and detection, which is the Cormack-Jolly-Seber model."""
    occasion_lengths: tuple[float, ...] = ()
    """With no calves, the time from each occasion to the next, if those differ. Survival's logit is
    then that of one unit of time. Occasions past the last of these are one unit apart."""

    def __post_init__(self) -> None:
        check_choice("start", self.start, STARTS)
        if not isinstance(self.weaning_age, Integral) or self.weaning_age < 0:
            raise InputError(f"weaning_age is {self.weaning_age!r}. It must be an integer from 0.")
        if self.detection_classes not in (1, 2):
            raise InputError(f"detection_classes is {self.detection_classes!r}. It must be 1 or 2.")
        if not self.calves and self.start == "birth":
            raise InputError('With no calves, start must be "sighting".')
        if self.occasion_lengths and (self.calves or not all(t > 0 for t in self.occasion_lengths)):
            raise InputError("occasion_lengths must be above 0, and need calves=False.")


class RateDesign(NamedTuple):
    """One rate, whose logit in each living state is `design[profile] @ coefficients`.

    The living states are with a calf of age 0 to the weaning age, and then alone 1, 2, ...
    occasions after a birth. The last holds for all longer waits.
    """

    design: Float[ArrayLike, "profiles living coefficients"]
    """The covariates, of shape (profiles, living states, coefficients). A profile is one distinct
    set of them, such as a year's. Detection's is faster with one row for all the states in which
    she is alone."""
    profile: Int[ArrayLike, "occasions histories_or_1"]
    """Each history's profile on each occasion, of shape (occasions, histories). It is that of the
    occasion entered, even if the rate is that of the one left. A single column, if animals share
    their covariates, is faster."""
    share: Float[ArrayLike, " profiles"]
    """Each profile's weight in the average rate. They sum to one."""


class VitalsData(NamedTuple):
    """One study. All rates draw on one vector of coefficients, which should be of order one."""

    histories: EventHistories
    """What was recorded, as the events 0 unseen, 1 alone, 2 with a newborn and 3 with an older
    calf."""
    rates: VitalRates[RateDesign]
    """A `RateDesign` for each of the five rates."""
    free: Bool[ArrayLike, " coefficients"]
    """Whether each coefficient is estimated, of shape (coefficients,)."""
    entry_design: Float[ArrayLike, "calf_ages coefficients"] | None = None
    """For a start at a sighting: the log odds of having a calf of each age, against none."""
    class_design: Float[ArrayLike, "2 coefficients"] | None = None
    """For two classes: the logit of the second's share, and what it adds to detection's logit."""


class Classes(NamedTuple):
    """Kinds of animal that differ for life in how easily they are seen."""

    log_share: Float[Array, " classes"]
    shift: Float[Array, " classes"]
    """Of detection's logit."""


def _profiles(rate: RateDesign) -> int:
    return jnp.shape(rate.design)[0]


def states_of(data: VitalsData, model: VitalsModel) -> States:
    """Also refuses arrays that do not fit together."""
    events, _, _ = complete(data.histories)
    (occasions, size), width = events.shape, len(jnp.asarray(data.free))
    living = (0, 0, *jnp.shape(data.rates.survival.design))[-2]
    is_short = jnp.shape(data.rates.detection.design)[1:2] == (model.weaning_age + 2,)
    for name, rate in data.rates._asdict().items():
        rows = model.weaning_age + 2 if is_short and name == "detection" else living
        check_shape(f"{name}.design", rate.design, profiles=None, living=rows, coefficients=width)
        check_shape(f"{name}.share", rate.share, profiles=_profiles(rate))
        if jnp.shape(rate.profile) != (occasions, 1):
            check_shape(f"{name}.profile", rate.profile, occasions=occasions, histories=size)
    states = States(model.weaning_age, longest_wait=living - model.weaning_age - 1)
    if states.longest_wait < max(model.weaning_age, 1):
        raise InputError(f"{living} living states are too few for that weaning age.")
    if model.calves and model.start == "sighting":
        ages, given = model.weaning_age + 1, data.entry_design
        check_shape("entry_design", 0 if given is None else given, ages=ages, coefficients=width)
    if model.detection_classes == 2:
        given = data.class_design
        check_shape("class_design", 0 if given is None else given, rows=2, coefficients=width)
    return states


def detection_classes(coefficients: Vector, data: VitalsData, model: VitalsModel) -> Classes:
    if model.detection_classes == 1:
        return Classes(jnp.zeros(1), jnp.zeros(1))
    logit, shift = jnp.asarray(data.class_design) @ coefficients
    return Classes(jax.nn.log_sigmoid(jnp.stack([-logit, logit])), jnp.stack([0, shift]))


def _by_profile(
    coefficients: Vector, data: VitalsData, model: VitalsModel, shift: Scalar | float
) -> VitalRates[Float[Array, "profiles living"]]:
    logits = VitalRates(*(jnp.dot(rate.design, coefficients) for rate in data.rates))
    rates = VitalRates(*map(jax.nn.sigmoid, logits._replace(detection=logits.detection + shift)))
    if model.calves:
        return rates
    return rates._replace(birth=0 * rates.birth, calf_detection=0 * rates.calf_detection)


def _in_every_state(rates: VitalRates[Array], axis: int) -> VitalRates[Array]:
    """Detection's last row is repeated, if it stands for several."""
    living = jnp.arange(rates.birth.shape[axis])
    return rates._replace(detection=rates.detection.take(living, axis, mode="clip"))


def average_rates(
    coefficients: Vector, data: VitalsData, model: VitalsModel, shift: Scalar | float = 0.0
) -> Rates:
    """Averaged as probabilities, so that one year on a boundary does not carry the rest there."""
    pairs = zip(data.rates, _by_profile(coefficients, data, model, shift), strict=True)
    return _in_every_state(VitalRates(*(jnp.dot(r.share, each) for r, each in pairs)), axis=0)


def _entry_shares(
    coefficients: Vector, data: VitalsData, model: VitalsModel, states: States
) -> Float[Array, " living"]:
    """Her state when she enters, before her first event is known."""
    unit = jnp.eye(states.living)
    if model.start == "birth":
        return unit[0]
    if not model.calves:
        return unit[-1]
    shares = jax.nn.softmax(jnp.append(jnp.asarray(data.entry_design) @ coefficients, 0))
    stable = stable_distribution(average_rates(coefficients, data, model), model.weaning_age)
    alone = stable[~states.with_calf]
    return jnp.append(shares[:-1], shares[-1] * alone / alone.sum())


def _first_events(
    calf_detection: Living, model: VitalsModel, states: States
) -> Float[Array, "events living *animals"]:
    """A start at a birth is conditional on the newborn's being recorded."""
    recorded = jnp.ones_like(calf_detection) if model.start == "birth" else calf_detection
    return events_if_seen(recorded, states)


def _over_unequal_times(
    rates: VitalRates[Array], model: VitalsModel, occasions: int, axis: int
) -> VitalRates[Array]:
    """Survival over a time t is its rate to the power t. The occasions entered lie along `axis`."""
    if not model.occasion_lengths:
        return rates
    times = np.array([1.0, *model.occasion_lengths, *[1.0] * occasions])[:occasions]
    others = [other for other in range(rates.survival.ndim) if other != axis]
    return rates._replace(survival=rates.survival ** np.expand_dims(times, others))


def _by_occasion(
    coefficients: Vector, data: VitalsData, model: VitalsModel, shift: Scalar | float
) -> VitalRates[ByOccasion]:
    pairs = zip(data.rates, _by_profile(coefficients, data, model, shift), strict=True)
    rates = VitalRates(*(values[rate.profile].swapaxes(1, 2) for rate, values in pairs))
    return _over_unequal_times(rates, model, len(rates.survival), axis=0)


class _Records(NamedTuple):
    events: Int[Array, "occasions histories"]
    enters: Bool[Array, "occasions histories"]


def _records(data: VitalsData) -> _Records:
    """A history that is not counted enters unsurveyed, since log 0 would spoil the gradient."""
    events, first, count = complete(data.histories)
    absent = (count == 0) | (first >= len(events))
    return _Records(
        events=jnp.where(absent[None, :], NO_SURVEY, events),
        enters=jnp.arange(len(events))[:, None] == jnp.where(absent, 0, first)[None, :],
    )


def _class_log_likelihoods(
    coefficients: Vector, data: VitalsData, model: VitalsModel, shift: Scalar | float
) -> Float[Array, " histories"]:
    states, (events, enters) = states_of(data, model), _records(data)
    shares = None if model.start == "birth" else _entry_shares(coefficients, data, model, states)
    rates = _by_occasion(coefficients, data, model, shift)
    return history_log_likelihoods(rates, events, Entry(enters, shares), model.weaning_age)


def log_likelihood(coefficients: Vector, data: VitalsData, model: VitalsModel) -> Scalar:
    _, _, count = complete(data.histories)
    if model.detection_classes == 1:
        return count @ _class_log_likelihoods(coefficients, data, model, 0.0)
    classes = detection_classes(coefficients, data, model)
    by_class = jax.vmap(lambda shift: _class_log_likelihoods(coefficients, data, model, shift))
    return count @ jax.nn.logsumexp(by_class(classes.shift) + classes.log_share[:, None], axis=0)


def _chain(coefficients: Vector, data: VitalsData, model: VitalsModel) -> Chain:
    """For rates that all animals share. Each class has its own copy of the states."""
    states, classes = states_of(data, model), detection_classes(coefficients, data, model)
    occasions = jnp.shape(data.histories.events)[0]

    def in_class(shift: Scalar) -> VitalRates[Float[Array, "living occasions_or_1"]]:
        by_profile = _in_every_state(_by_profile(coefficients, data, model, shift), axis=1)
        pairs = zip(data.rates, by_profile, strict=True)
        # A lone profile is not repeated, so that a matrix that never changes is made once.
        return VitalRates(*((v if len(v) == 1 else v[jnp.ravel(r.profile)]).T for r, v in pairs))

    def emission(rates: VitalRates[Array]) -> Float[Array, "codes states occasions_or_1"]:
        seen, recorded = jnp.broadcast_arrays(rates.detection, rates.calf_detection)
        later = event_probabilities(rates._replace(detection=seen, calf_detection=recorded), states)
        entering = jnp.pad(_first_events(recorded, model, states), ((0, 0), (0, 1), (0, 0)))
        unsurveyed = jnp.ones_like(later[:1])
        return jnp.concatenate([unsurveyed, later, unsurveyed, entering])

    by_class = [in_class(shift) for shift in classes.shift]
    moves = transitions(
        _over_unequal_times(by_class[0], model, occasions, axis=1), model.weaning_age
    )
    shares = jnp.append(_entry_shares(coefficients, data, model, states), 0)
    entry = jnp.outer(jnp.exp(classes.log_share), shares).reshape(1, 1, -1)
    arrival = jnp.concatenate(
        [jax.vmap(block_diag)(*[moves] * len(by_class)), entry.repeat(len(moves), axis=0)], axis=1
    )
    chain = Chain(
        arrival=jnp.pad(arrival, ((0, 0), (0, 0), (0, 1))),
        emission=jnp.pad(jnp.hstack(list(map(emission, by_class))).T, ((0, 0), (0, 1), (0, 0))),
    )
    return Chain(*(jnp.broadcast_to(each, (occasions, *each.shape[1:])) for each in chain))


def can_pool(model: VitalsModel, occasions: int, states: States, by_animal: bool) -> bool:
    """`by_animal` is whether any rate differs between animals, which then share no stretch."""
    few_states = states.living * model.detection_classes <= _MOST_POOLED_STATES
    return few_states and occasions <= MOST_OCCASIONS and not by_animal


def pooled_log_likelihood(data: VitalsData, model: VitalsModel) -> Callable[[Vector], Scalar]:
    """`log_likelihood` for a search: its stretches are pooled once, and it has only a gradient."""
    states = states_of(data, model)
    profiles = [jnp.asarray(rate.profile) for rate in data.rates]
    if not can_pool(model, len(profiles[0]), states, any(each.shape[1] > 1 for each in profiles)):
        return partial(log_likelihood, data=data, model=model)
    by_rate = jnp.hstack(profiles)
    stretches = pool_stretches(
        data.histories,
        kinds=len(Event),
        # A newborn does not reveal her class.
        revealing=Event.NEWBORN if model.detection_classes == 1 else None,
        by_occasion=(by_rate != by_rate[:1]).any() | bool(model.occasion_lengths),
    )
    return lambda coefficients: stretch_log_likelihood(_chain(coefficients, data, model), stretches)


def is_valid(data: VitalsData) -> Bool[Array, ""]:
    events, first, count = complete(data.histories)
    checks = [(events >= NO_SURVEY) & (events < len(Event)), first >= 0, count >= 0]
    for rate in data.rates:
        checks.append(jnp.greater_equal(rate.profile, 0) & jnp.less(rate.profile, _profiles(rate)))
    return jnp.stack([jnp.all(check) for check in checks]).all() & (count.sum() > 0)


def one_by_one(data: VitalsData, animals: int) -> VitalsData:
    """With a history for each of up to this many animals, in place of pooled ones."""
    events, first, count = complete(data.histories)
    place = jnp.arange(animals)
    owner = jnp.searchsorted(jnp.cumsum(count), place, side="right").clip(max=len(count) - 1)

    def hers(rate: RateDesign) -> RateDesign:
        profile = jnp.asarray(rate.profile)
        return rate if profile.shape[1] == 1 else rate._replace(profile=profile[:, owner])

    histories = EventHistories(events[:, owner], first[owner], (place < count.sum()) * 1.0)
    return data._replace(histories=histories, rates=VitalRates(*map(hers, data.rates)))


class _Occasion(NamedTuple):
    """The model and the records on one occasion, for each history or for all."""

    rates: VitalRates[Float[Array, "living histories_or_1"]]
    emission: Float[Array, "events states histories_or_1"]
    entry: Float[Array, "events states histories_or_1"]
    event: Int[Array, " histories"]
    enters: Bool[Array, " histories"]


def _occasions(
    coefficients: Vector, data: VitalsData, model: VitalsModel, shift: Scalar | float
) -> _Occasion:
    """Stacked."""
    states = states_of(data, model)
    rates = _in_every_state(_by_occasion(coefficients, data, model, shift), axis=1)
    shares = _entry_shares(coefficients, data, model, states)

    def entry(calf_detection: Array) -> Array:
        living = _first_events(calf_detection, model, states) * shares[None, :, None]
        return jnp.pad(living, ((0, 0), (0, 1), (0, 0)))

    def emission(rates: VitalRates[Array]) -> Array:
        seen, recorded = jnp.broadcast_arrays(rates.detection, rates.calf_detection)
        return event_probabilities(rates._replace(detection=seen, calf_detection=recorded), states)

    return _Occasion(
        rates, jax.vmap(emission)(rates), jax.vmap(entry)(rates.calf_detection), *_records(data)
    )


def simulate_events(
    key: PRNGKeyArray, coefficients: Vector, data: VitalsData, model: VitalsModel
) -> Int[Array, "occasions histories"]:
    """A new history for each, from its entry, with the same surveys. Counts are not heeded."""
    class_key, walk_key = jax.random.split(key)
    classes = detection_classes(coefficients, data, model)
    by_class = [_occasions(coefficients, data, model, shift) for shift in classes.shift]
    occasions = by_class[0]
    length, size = occasions.event.shape
    _, kinds, states, _ = occasions.emission.shape
    in_first = jax.random.uniform(class_key, (size,)) < jnp.exp(classes.log_share[0])
    emission = jnp.where(in_first[None, None, None, :], occasions.emission, by_class[-1].emission)

    def step(state: Array, inputs: tuple[PRNGKeyArray, _Occasion]) -> tuple[Array, Array]:
        (entry_key, state_key, event_key), occasion = jax.random.split(inputs[0], 3), inputs[1]
        entry = jnp.broadcast_to(occasion.entry, (kinds, states, size)).reshape(-1, size)
        first_event, first_state = jnp.divmod(draw_categories(entry_key, entry), states)
        certain = jax.nn.one_hot(state, states, axis=0)
        moved = draw_categories(state_key, advance(certain, occasion.rates, model.weaning_age))
        event = draw_categories(event_key, occasion.emission[:, moved, jnp.arange(size)])
        event = jnp.where(occasion.enters, first_event, event)
        state = jnp.where(occasion.enters, first_state, moved)
        return state, jnp.where(occasion.event == NO_SURVEY, NO_SURVEY, event)

    # Until she enters she is as good as dead.
    dead = jnp.full(size, states - 1, jnp.int32)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(walk_key, jnp.arange(length))
    return lax.scan(step, dead, (keys, occasions._replace(emission=emission)))[1]
