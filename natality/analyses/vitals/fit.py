"""`fit_vital_rates`: its arguments, and the steps from a table of sightings to a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Int

from natality.analyses.check import RECORDS_SHOWN, TableCheck, Understood
from natality.analyses.fecundity import first_birth_age
from natality.analyses.history_grid import add_history_grids, history_grid
from natality.analyses.inference.fit_checks import SIMULATIONS, compare
from natality.analyses.inference.resampling import (
    Draw,
    Resampled,
    as_draws,
    refits,
    standard_normals,
    symmetric_root,
)
from natality.analyses.options import checked
from natality.analyses.reading import By, as_names, asking, open_table
from natality.analyses.result import Failure, Groups, Result
from natality.analyses.run import Run, running
from natality.analyses.vitals.assemble import assemble, fit_assumptions, fit_warnings
from natality.analyses.vitals.candidates import Shape, choices, exact_shape
from natality.analyses.vitals.result import VitalFit
from natality.analyses.vitals.search import Search, fit_all
from natality.analyses.vitals.settings import (
    DEFAULT_DRAWS,
    Settings,
    occasion_lengths,
    rate_formula,
)
from natality.analyses.vitals.studies import build_study, covariate_names
from natality.engine.batch import shapes
from natality.engine.batch.batcher import Batcher, Executor, map_alike, replicate_key
from natality.engine.linalg import Vector, select
from natality.engine.markov import EventHistories, complete
from natality.engine.status import Status
from natality.errors import InputError
from natality.files import PathLike
from natality.fitting.checks import Tallies, tally
from natality.fitting.packing import Linearised, linearised
from natality.fitting.vitals import USUAL_STARTS, Reporting, Vitals
from natality.fitting.vitals_likelihood import VitalsData
from natality.models.life_cycle import Recruitment
from natality.models.vitals import Event, VitalRates
from natality.tables.faults import Fault
from natality.tables.histories.layouts import settle_layout
from natality.tables.histories.records import MAX_SPAN, Histories
from natality.tables.table import Table

_USUAL_HORIZON = 32
_USUAL_ANIMALS = 128
_MEANINGS = {
    "unseen": "unseen",
    "seen": "seen alone",
    "birth": "with a newborn",
    "older": "with an older calf",
}


class _Records(NamedTuple):
    histories: Histories
    searches: list[Search]


@asking
def fit_vital_rates(
    data: pd.DataFrame,
    *,
    survival: str | None = None,
    calf_survival: str | None = None,
    birth: str | None = None,
    detection: str | None = None,
    calf_detection: str | None = None,
    weaning_age: int | None = None,
    states: int | None = None,
    horizon: int | None = None,
    start: str | None = None,
    detection_classes: int = 1,
    occasion_length: float | Sequence[float] = 1.0,
    maturity_age: float | Result | None = None,
    juvenile_survival: float | None = None,
    female_share: float = 0.5,
    bootstrap: str = "coefficients",
    draws: int | None = None,
    seed: int = 0,
    by: By = None,
    layout: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | Sequence[str] | None = None,
    skip_invalid: bool = False,
    check: bool = False,
    date_order: str | None = None,
    first_month: int = 1,
    first_year: int | None = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> VitalFit | Groups | TableCheck:
    """Estimate survival, detection, the birth interval and growth, from sightings with calves.

    An occasion is one round of surveys, usually a year. Each of the five rates is a probability for
    one occasion, whose logit follows a formula such as "~ factor(year)". For each formula that is
    not given, the usual ones are ranked by AIC.

    Args:
        data: Sightings in the long, wide or encounters layout.
        survival: The formula for an adult's survival. It may use `with_calf` and `calf_age`.
        calf_survival: That for a calf's survival, given that its mother lives. It may use
            `calf_age`.
        birth: That for giving birth, if she has no calf to keep. It may use `yspb`, the time since
            her previous birth, and `had_calf`.
        detection: That for a living female's being seen. It may use `with_calf` and `calf_age`.
        calf_detection: That for her calf's being recorded, if she is seen. It may use `calf_age`.
        weaning_age: The greatest age, in occasions, at which a calf is with its mother. By default
            the least that the data allow.
        states: The wait, in occasions, after which the probability of a birth is level; by default
            the longest in the data.
        horizon: The longest interval summed over, in occasions; by default `states`.
        start: Where a history begins: her first recorded newborn ("birth", the default if there are
            any), or her first "sighting".
        detection_classes: 2 lets some animals be easier to see than others, for life.
        occasion_length: The years from one occasion to the next. For encounter histories it may be
            a list, with a number for each gap between occasions.
        maturity_age: The age at first birth, in years, or a result of `fit_intervals` that has it.
            It is needed for the growth rate.
        juvenile_survival: The yearly survival from weaning until that age; by default the adults'.
        female_share: The share of the calves that are female.
        bootstrap: How limits are found: coefficients (drawn from their normal distribution),
            parametric (refits to simulated histories) or females (refits to animals drawn with
            replacement).
        draws: By default 4,000 of coefficients or 1,000 refits. With 0, limits are by the delta
            method and the fit is not checked.
        seed: The same seed gives the same draws.
        by: Columns that define groups, each analysed as if it were a table of its own.
        layout: long, wide or encounters, if it is not recognised.
        columns: Column names by role, where they are not recognised. "" gives a role to none.
        codes: The meaning of your own codes: unseen, seen, birth, or older for an older calf.
        where: Keep only the rows for which this holds, as in `"year > 1990"`.
        skip_invalid: Leave out the rows that have a bad cell, and list them.
        check: Only read the table, and return a `TableCheck` of how it was understood.
        date_order: dmy, mdy or ymd, where the dates cannot settle it.
        first_month: The month, from 1 to 12, in which the birth year starts, for dates.
        first_year: The year of the first occasion, for encounter histories; by default 1.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        A `VitalFit`; with `by`, `Groups` of them; or with `check`, a `TableCheck`.

    Raises:
        InputError: The table or an option cannot be used.
        FitError: No model has a valid fit. With `by`, a group gets a status instead.
    """
    arguments = dict(locals())
    texts = ((rate, arguments[rate]) for rate in VitalRates._fields)
    settings = checked(
        Settings,
        arguments,
        formulas=VitalRates(*(None if t is None else rate_formula(rate, t) for rate, t in texts)),
        maturity_age=first_birth_age(maturity_age, MAX_SPAN),
        draws=DEFAULT_DRAWS.get(bootstrap or Settings.bootstrap) if draws is None else draws,
        grouped=bool(as_names(by)),
        **occasion_lengths(occasion_length),
    )
    covariate_names(settings)
    table = open_table(data, arguments)
    with running(arguments, table) as run:
        return analyse(run, table, as_names(by), settings)


def analyse(run: Run, table: Table, by: Sequence[str], settings: Settings) -> Any:
    """As `Run.analyse`. A simulation study sends its own tables this way too."""
    read_histories = settle_layout(
        table, settings.first_month, settings.first_year, with_calves=True
    )
    settings = _with_lengths(table, settings)
    if table.layout != "long" or "event" in table.roles:
        table.assumptions.append(_codes_assumed(table))

    def read(rows: Table) -> _Records:
        histories = read_histories(rows)
        return _Records(histories, _searches(histories, settings))

    def fit(records: _Records) -> list[Result]:
        results = estimate(run.batcher, records.searches, settings)
        add_history_grids(results, records.histories)
        return results

    return run.analyse(table, by, read, fit, _understand)


def _with_lengths(table: Table, settings: Settings) -> Settings:
    """Hand the reader the times between occasions: the user's, or else the file's own."""
    own = table.attrs.get("occasion_lengths", ()) if settings.occasion_length == 1 else ()
    lengths = settings.occasion_lengths or own
    if lengths and table.layout != "encounters":
        raise InputError(
            f"A list in --occasion-length is for encounter histories, and {table.source} gives its "
            "own years. A year with no sightings already counts as having no survey."
        )
    if not settings.occasion_lengths and set(own) - {1}:
        table.assumptions.append(
            "The times between occasions are the file's own, taken as years. A list in "
            "--occasion-length replaces them."
        )
    if len(set(lengths)) == 1:
        settings, lengths = replace(settings, occasion_length=lengths[0]), [1.0] * len(lengths)
        covariate_names(settings)
    table.attrs["occasion_lengths"] = lengths
    return settings


def _codes_assumed(table: Table) -> str:
    codes = {"0": "unseen", "1": "seen", "2": "birth", **table.instructions.codes}
    pairs = (f"{code} {_MEANINGS[means]}" for code, means in codes.items() if means in _MEANINGS)
    return f"Codes: blank unseen, {', '.join(pairs)}. --code gives others."


def _searches(histories: Histories, settings: Settings) -> list[Search]:
    """Each group has a model and a shape of its own."""
    table, searches, errors = histories.table, [], {}
    for group in range(table.group_count):
        try:
            study = build_study(histories, group, settings)
            searches.append(Search(study, choices(study, settings)))
            table.group_notes[group].extend(study.notes)
        except Fault:
            raise
        except InputError as error:
            named = str(error).startswith(table.source)
            errors[group] = str(error) if named else f"{table.source}: {error}"
    if errors:
        raise Fault(table.source, errors)
    return searches


def _understand(read: _Records) -> Understood:
    studies = [search.study for search in read.searches]
    counts: dict[str, int | float] = {"animals": sum(int(study.count.sum()) for study in studies)}
    for name, event in (
        ("sightings_alone", Event.ALONE),
        ("with_a_newborn", Event.NEWBORN),
        ("with_an_older_calf", Event.OLDER_CALF),
    ):
        counts[name] = sum(int(np.sum((s.events == event) @ s.count)) for s in studies)
    first, shown = studies[0], slice(RECORDS_SHOWN)
    letters = np.array([*"0123", "."])[first.events[:, shown]]  # No survey, -1, takes the last.
    records = {
        "animal": first.names[shown],
        "alike": first.count[shown],
        "enters": first.years[first.first[shown]],
        "history": ["".join(column) for column in letters.T],
    }
    return Understood(counts, pd.DataFrame(records), history_grid(read.histories))


def _horizon(search: Search, settings: Settings) -> int:
    return settings.horizon or search.study.states.longest_wait


def _best_model(
    search: Search, settings: Settings, shape: Shape, animals: int = 0
) -> tuple[Vitals, VitalsData]:
    """Starting at its estimates. Only one that resamples needs a bound on the `animals`."""
    recruitment = None
    if settings.maturity_age is not None:
        juveniles = np.nan if settings.juvenile_survival is None else settings.juvenile_survival
        recruitment = Recruitment(
            *np.array([settings.maturity_age, juveniles, settings.female_share])
        )
    horizon, length = np.array(_horizon(search, settings)), np.array(settings.occasion_length)
    model = Vitals(
        search.study.model,
        first_start=search.best.optimum.parameters[: shape.coefficients],
        starts=np.array(USUAL_STARTS),
        animals=animals,
        reporting=Reporting(horizon, length, recruitment),
        longest=shapes.coarse(settings.horizon or search.shape.longest_wait, _USUAL_HORIZON),
    )
    return model, search.best.candidate.padded(shape)


def _animals(search: Search) -> int:
    return int(search.study.count.sum())


def _rates_alone(search: Search, settings: Settings) -> tuple[Vitals, VitalsData]:
    """The quantities need no histories, so studies of any size share their compilation."""
    model, data = _best_model(search, settings, search.bucket)
    none = np.zeros((0, 1), np.int32)
    rates = VitalRates(*(rate._replace(profile=none) for rate in data.rates))
    return model, data._replace(histories=EventHistories(none), rates=rates)


def _unpadded(search: Search, settings: Settings) -> tuple[Vitals, VitalsData]:
    best = search.best.candidate
    shape = exact_shape(search.study, {rate: [terms] for rate, terms in best.terms.items()})
    return _best_model(search, settings, shape, shapes.fine(_animals(search)))


def _linearise(problem: tuple[Vitals, VitalsData]) -> Linearised:
    model, data = problem
    return linearised(lambda at: model.life_history(at, data), model.start(data))


def _draw(batcher: Batcher, search: Search, settings: Settings) -> Resampled[Draw]:
    fit, method = search.best.optimum, settings.bootstrap
    if method == "coefficients":
        normals = standard_normals(batcher, settings.draws, settings.seed, len(fit.parameters))
        coefficients = fit.parameters + normals @ symmetric_root(fit.covariance)
        drawn = as_draws(batcher, *_rates_alone(search, settings), coefficients, method)
    else:
        model, data = _best_model(search, settings, search.shape, shapes.fine(_animals(search)))
        drawn = refits(batcher, model, data, fit, method, draws=settings.draws, seed=settings.seed)
    main = sum(drawn.replicates.quantities.get(name, 0) for name in ("expected_interval", "lambda"))
    return drawn.failing(~np.isfinite(main), Status.NOT_IDENTIFIED)


def _tallies(data: VitalsData) -> Tallies:
    events, _, count = complete(data.histories)
    return tally(events > Event.UNSEEN, events == Event.NEWBORN, count)


def _tally_a_study(
    index: Int[Array, ""], seed: Int[Array, ""], model: Vitals, data: VitalsData, fitted: Vector
) -> Tallies:
    """The first study is the real one, which so needs no compilation of its own."""
    study = model.simulate(replicate_key(seed, index), fitted, data)
    return select(index == 0, _tallies(data), _tallies(study))


def estimate(batcher: Batcher, searches: list[Search], settings: Settings) -> list[Result]:
    """A result for each study, or a failure with its cause."""
    fit_all(batcher, searches)
    problems = {s: _rates_alone(s, settings) for s in searches if s.best.status.usable}
    linear = map_alike(batcher, _linearise, problems, label="Deriving")
    results: list[Result] = []
    for search in searches:
        if search not in linear:
            status = search.best.status
            error = f"No model has a valid fit. {status.message}"
            results.append(Failure(status=status, error=error))
            continue
        drawn = _draw(batcher, search, settings) if settings.draws else None
        result = assemble(search, linear[search], drawn, _horizon(search, settings), settings)
        if not settings.grouped:
            result._model_and_data = _unpadded(search, settings)
        # A simulated history would keep the real one's sightings as its seen_before.
        can_simulate = "seen_before" not in search.study.from_history
        if settings.draws and not settings.grouped and can_simulate:
            animals = shapes.coarse(_animals(search), _USUAL_ANIMALS)
            tallies = batcher.map(
                _tally_a_study,
                np.arange(1 + SIMULATIONS),
                settings.seed,
                *_best_model(search, settings, search.bucket, animals),
                search.best.optimum.parameters,
                label="Checking the fit",
            )
            result.fit_checks = compare(tallies)
        result.warnings += fit_warnings(result, search, settings)
        result.assumptions += fit_assumptions(result, search, settings)
        results.append(result)
    return results
