"""Each group's sightings as events from each animal's entry, with equal histories pooled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from natality.analyses.formula.designs import Variables
from natality.analyses.formula.parse import Orders
from natality.analyses.vitals.settings import OPTIONS, Settings
from natality.engine.markov import NO_SURVEY
from natality.errors import InputError, listed
from natality.fitting.vitals_likelihood import VitalsModel
from natality.models.vitals import Event, States, VitalRates
from natality.tables.histories.covariates import covariate, is_blank
from natality.tables.histories.records import Cells, Histories
from natality.tables.rowset import Notes

STATE_VARIABLES = VitalRates(
    survival=("with_calf", "calf_age"),
    calf_survival=("calf_age",),
    birth=("yspb", "had_calf"),
    detection=("with_calf", "calf_age"),
    calf_detection=("calf_age",),
)
"""What each rate may take from her hidden state."""
FROM_HISTORY = {"first_year": "--survival", "seen_before": "--detection"}
"""What a formula may take from her own record, unless the table has a column of that name."""
_HIDDEN = ("parity", "previous_calf_died")


@dataclass(frozen=True)
class Study:
    """One group. Its grids are occasions by distinct histories."""

    model: VitalsModel
    states: States
    years: np.ndarray
    events: np.ndarray
    first: np.ndarray
    count: np.ndarray
    names: np.ndarray
    """Of one animal that has each history."""
    covariates: Variables
    """Grids, blank before each entry."""
    from_history: tuple[str, ...]
    """Those of them that were worked out from the events."""
    orders: Orders
    notes: Notes


def covariate_names(settings: Settings) -> list[str]:
    """What the formulas take from the table. Every study has the year."""
    names = ["year"]
    for option, formula, allowed in zip(OPTIONS, settings.formulas, STATE_VARIABLES, strict=True):
        for name in (
            name for name in (formula.variables if formula else ()) if name not in allowed
        ):
            is_of_state = any(name in others for others in STATE_VARIABLES)
            if is_of_state or name in _HIDDEN or name.startswith("previous("):
                raise InputError(
                    f"{option} cannot use {name}. It may use {listed(allowed)}, year, age and your "
                    "own columns."
                )
            names.append(name)
    if "age" in names and settings.occasion_length != 1:
        raise InputError("A formula can use age only if the occasions are years.")
    return list(dict.fromkeys(names))


def _events(histories: Histories, females: slice) -> np.ndarray:
    events = histories.seen[:, females].astype(np.int8)
    if histories.older_calf is not None:
        events[histories.older_calf[:, females]] = Event.OLDER_CALF
    events[histories.birth[:, females]] = Event.NEWBORN
    return events


def _run_lengths(marked: np.ndarray) -> np.ndarray:
    """How many occasions in a row are marked, up to and including each."""
    total = marked.cumsum(axis=0)
    return total - np.maximum.accumulate(np.where(marked, 0, total), axis=0)


def _start(events: np.ndarray, settings: Settings) -> str:
    """Entering at a birth is the default, wherever it can be done."""
    has_newborns = (events == Event.NEWBORN).any()
    if settings.start == "birth" and not has_newborns:
        raise InputError("no newborn is recorded, so --start birth leaves no history.")
    return settings.start or ("birth" if has_newborns else "sighting")


def _weaning_age(
    events: np.ndarray, names: np.ndarray, years: np.ndarray, given: int | None, notes: Notes
) -> int:
    """Older calves on successive occasions are one calf, for a new one would be a newborn."""
    runs = _run_lengths(events == Event.OLDER_CALF)
    least = int(runs.max())
    if given is None:
        if least:
            notes.warnings.append(
                f"The weaning age is taken as {least}, the most occasions in a row that an older "
                "calf was recorded. If calves can stay longer, give --weaning-age."
            )
        return least
    if least > given:
        occasion, female = np.unravel_index(runs.argmax(), runs.shape)
        raise InputError(
            f"{names[female]} had an older calf for {least} occasions in a row, up to "
            f"{years[occasion]}, which --weaning-age {given} does not allow. Give at least "
            f"{least}, or correct the record."
        )
    return given


def _longest_wait(events: np.ndarray, weaning_age: int) -> int:
    """The longest that a female known to be alive can have waited since a birth.

    An older calf shows a birth too, no more than the weaning age before.
    """
    seen = events > Event.UNSEEN
    alive = (seen.cumsum(axis=0) > 0) & (seen[::-1].cumsum(axis=0)[::-1] > 0)
    since_newborn = _run_lengths(alive & (events != Event.NEWBORN))
    since_any_calf = _run_lengths(alive & (events < Event.NEWBORN))
    longest = np.minimum(since_newborn, since_any_calf + weaning_age).max()
    return min(int(longest) + 1, len(events) - 1)


def _shape(
    events: np.ndarray, start: str, weaning_age: int, settings: Settings
) -> tuple[VitalsModel, States]:
    has_calves = bool((events >= Event.NEWBORN).any())
    classes = settings.detection_classes
    if not has_calves:
        formulas = settings.formulas
        needs = formulas.calf_survival, formulas.birth, formulas.calf_detection
        if any(needs) or settings.weaning_age or settings.maturity_age:
            raise InputError(
                "no calf is recorded, so only --survival and --detection can be modelled. If some "
                "codes mean a calf, give --code VALUE=birth."
            )
        return VitalsModel(start=start, detection_classes=classes, calves=False), States(0, 1)
    longest = settings.states or max(_longest_wait(events, weaning_age), weaning_age + 1)
    if longest < weaning_age:
        raise InputError(f"--states is {longest}. It must be at least the weaning age.")
    model = VitalsModel(weaning_age=weaning_age, start=start, detection_classes=classes)
    if settings.maturity_age and settings.maturity_age < weaning_age * settings.occasion_length:
        raise InputError(f"--maturity-age is {settings.maturity_age:g}, which is before weaning.")
    return model, States(weaning_age, longest)


class _Entered(NamedTuple):
    """The animals that enter, from the first occasion on which one does."""

    events: np.ndarray
    first: np.ndarray
    female: np.ndarray
    occasion: np.ndarray
    """These two are positions in the histories' grids."""


def _enter(
    histories: Histories, group: int, settings: Settings, notes: Notes
) -> tuple[_Entered, str]:
    females = histories.runs.slice(group)
    events = _events(histories, females)
    if not events.any():
        raise InputError("no animal was ever seen.")
    start = _start(events, settings)
    opens = events == Event.NEWBORN if start == "birth" else events > Event.UNSEEN
    (female,), (surveyed,) = np.nonzero(opens.any(axis=0)), np.nonzero(events.any(axis=1))
    if left_out := np.count_nonzero(events.any(axis=0)) - len(female):
        notes.assumptions.append(
            f"{left_out:,} females were never seen with a newborn, and are left out. --start "
            "sighting uses them."
        )
    first = opens[:, female].argmax(axis=0)
    occasion = np.arange(first.min(), surveyed[-1] + 1)
    after_entry = occasion[:, None] >= first
    events = np.where(after_entry, events[np.ix_(occasion, female)], Event.UNSEEN).astype(np.int8)
    if len(unsurveyed := np.setdiff1d(occasion, surveyed)):
        events[unsurveyed - occasion[0]] = NO_SURVEY
        years = histories.first_year[group] + unsurveyed
        notes.assumptions.append(f"No animal was seen in {listed(years)}, so there was no survey.")
    female += females.start
    if histories.unsurveyed is not None:
        events[histories.unsurveyed[np.ix_(occasion, female)] & after_entry] = NO_SURVEY
    if histories.removed is not None and (removed := histories.removed[female]).any():
        seen_later = (events > Event.UNSEEN)[::-1].cumsum(axis=0)[::-1] > 0
        events[~seen_later & removed] = NO_SURVEY
        notes.assumptions.append(
            f"{removed.sum():,} animals were not released, so they count until their last capture."
        )
    if not ((events > Event.UNSEEN).sum(axis=0) > 1).any():
        raise InputError(f"no animal was seen again after its first {start}.")
    return _Entered(events, first - occasion[0], female, occasion), start


def _from_history(histories: Histories, settings: Settings) -> tuple[str, ...]:
    names = [name for name in covariate_names(settings) if name in FROM_HISTORY]
    names = [name for name in names if histories.table.find(name) is None]
    for option, formula in zip(OPTIONS, settings.formulas, strict=True):
        for name in (name for name in names if formula and name in formula.variables):
            if option != FROM_HISTORY[name]:
                raise InputError(f"{option} cannot use {name}, which is for {FROM_HISTORY[name]}.")
    if "seen_before" in names and settings.bootstrap == "parametric":
        raise InputError("histories with seen_before cannot be simulated. Use --bootstrap females.")
    return tuple(names)


def _history_grid(entered: _Entered, name: str) -> np.ndarray:
    if name == "first_year":
        return 1.0 * (np.arange(len(entered.events))[:, None] == entered.first)
    return 1.0 * np.roll(entered.events > Event.UNSEEN, 1, axis=0)


def _covariates(histories: Histories, entered: _Entered, settings: Settings) -> Variables:
    row, column = np.nonzero(np.arange(len(entered.events))[:, None] >= entered.first)
    cells = Cells(entered.occasion[row], entered.female[column])
    formulas = [formula for formula in settings.formulas if formula]
    grids = {name: _history_grid(entered, name) for name in _from_history(histories, settings)}
    for name in [name for name in covariate_names(settings) if name not in grids]:
        is_label = all(name in f.labels for f in formulas if name in f.variables)
        values = covariate(histories, name, cells, cells.year, is_label)
        if histories.occasion_lengths and name == "age":
            raise InputError("A formula can use age only if the occasions are years.")
        if histories.occasion_lengths and name == "year":
            elapsed = np.cumsum([0, *histories.occasion_lengths]).round(6)
            values = values - cells.year + elapsed[cells.year]
        grids[name] = np.full(
            entered.events.shape, "" if values.dtype == object else np.nan, values.dtype
        )
        grids[name][row, column] = values
    return grids


def build_study(histories: Histories, group: int, settings: Settings) -> Study:
    """Raises an `InputError`, worded to follow the file's name, if the group cannot be fitted."""
    notes = Notes()
    entered, start = _enter(histories, group, settings, notes)
    events, names = entered.events, histories.females.name[entered.female]
    years = histories.first_year[group] + entered.occasion
    weaning_age = _weaning_age(events, names, years, settings.weaning_age, notes)
    model, states = _shape(events, start, weaning_age, settings)
    lengths = histories.occasion_lengths[entered.occasion[0] : entered.occasion[-1]]
    model = replace(model, occasion_lengths=tuple(lengths))
    covariates = _covariates(histories, entered, settings)

    keys = [entered.first[None], events]
    for name, grid in covariates.items():
        if name != "year":
            comparable = (
                grid.astype(str) if grid.dtype == object else np.where(is_blank(grid), np.inf, grid)
            )
            keys.append(np.unique(comparable, return_inverse=True)[1].reshape(grid.shape))
    _, kept, count = np.unique(np.vstack(keys), axis=1, return_index=True, return_counts=True)
    return Study(
        model=model,
        states=states,
        years=years,
        events=events[:, kept],
        first=entered.first[kept],
        count=count,
        names=names[kept],
        covariates={name: grid[:, kept] for name, grid in covariates.items()},
        orders=histories.table.factor_orders(covariates),
        from_history=_from_history(histories, settings),
        notes=notes,
    )
