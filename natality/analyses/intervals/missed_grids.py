"""Studies as the missed-births model takes them: every year, seen or not, and every wait."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from natality.analyses.formula.designs import Patterns, find_patterns, pattern_grid
from natality.analyses.intervals.candidates import all_terms
from natality.analyses.intervals.studies import Studies
from natality.engine.batch import shapes
from natality.errors import InputError
from natality.fitting.missed import MissedBirthsData
from natality.tables.faults import Fault
from natality.tables.histories.covariates import covariate, is_blank
from natality.tables.histories.records import Cells, cells_where
from natality.tables.runs import Runs

MAX_YEARS = 150
_MOST_CELLS = 50_000_000
"""Years squared times births, which is the size of the logits if females differ in covariates."""
_USUAL_FEMALES = 256
_USUAL_COEFFICIENTS = 4
_USUAL_BIRTHS = 512
# A known birth costs a fit about as much as this many cells cost the mixed model.
_CELLS_A_BIRTH = 64


class PaddedShape(NamedTuple):
    years: int
    females: int
    births: int


@dataclass(frozen=True)
class MissedGrid:
    """One study's females that have a known birth, from the year of the first."""

    years: np.ndarray
    females: np.ndarray
    """These two are positions in the histories' grids."""
    seen: np.ndarray
    birth: np.ndarray
    states: int
    profile: np.ndarray
    """Which combination of covariates each cell has; one column if the females share them."""
    designs: dict[int, np.ndarray]
    """By candidate, profiles by states by whitened coefficients."""
    room: int | None = None
    """The births that it is padded to, if it shares a shape with other studies."""

    @property
    def shape(self) -> PaddedShape:
        """The cost is cubic in the years, so padding is tighter than for the mixed model."""
        births = int(self.birth.sum())
        step = max(64, shapes.coarse(births) // 4)
        return PaddedShape(
            years=-(-len(self.years) // 10) * 10,
            females=shapes.coarse(len(self.females), _USUAL_FEMALES),
            births=self.room or -(-births // step) * step,
        )

    def padded(self, candidate: int) -> MissedBirthsData:
        years, females, _ = self.shape
        # The last state absorbs, so repeating it pads.
        design = self.designs[candidate][:, np.minimum(np.arange(years), self.states - 1)]
        profiles, _, width = design.shape
        padded_width = max(_USUAL_COEFFICIENTS, width)
        return MissedBirthsData(
            design=shapes.pad(design, (shapes.coarse(profiles), years, padded_width)),
            seen=shapes.pad(self.seen, (years, females)),
            birth=shapes.pad(self.birth, (years, females)),
            profile=shapes.pad(self.profile, (years, females if self.profile.shape[1] > 1 else 1)),
            weight=(np.arange(females) < len(self.females)).astype(float),
            free=np.arange(padded_width) < width,
        )


def build_grids(studies: Studies, states: int | None) -> list[MissedGrid]:
    """Covariates are read for all studies at once. Each grid then has a shape of its own."""
    histories = studies.rows.histories
    if histories.layout in ("rows", "pedigree"):
        raise InputError("--gaps model needs sightings, in the long, wide or encounters layout.")
    parity = histories.birth.cumsum(axis=0, dtype=np.int16) - histories.birth
    year = np.arange(len(parity))[:, None]
    last_survey = histories.runs.max((histories.seen * year).max(axis=0))
    cells = cells_where((parity > 0) & (year <= histories.runs.spread(last_survey)))
    profiles = _profiles(studies, cells, parity[cells])
    runs = Runs.of(histories.females.group[cells.female])

    grids, errors = [], {}
    for study in range(len(studies)):
        span = runs.slice(study)
        try:
            its_cells = Cells(cells.year[span], cells.female[span])
            grids.append(_grid(studies, study, its_cells, profiles, span, states))
        except InputError as error:
            errors[study] = str(error)
    if errors:
        raise Fault(histories.table.source, errors)
    return grids


def with_shared_room(grids: list[MissedGrid], repeats: int) -> list[MissedGrid]:
    """For grids that are each fitted so few times that compiling would cost more than padding."""
    sizes = [(_CELLS_A_BIRTH, int(grid.birth.sum())) for grid in grids]
    plan = shapes.plan(sizes, (_CELLS_A_BIRTH, _USUAL_BIRTHS), repeats)
    room = {study: births for (_, births), members in plan.items() for study in members}
    return [replace(grid, room=room[study]) for study, grid in enumerate(grids)]


def _profiles(studies: Studies, cells: Cells, parity: np.ndarray) -> Patterns:
    """The distinct combinations of every covariate but the wait, which the model does not know."""
    histories, terms = studies.rows.histories, all_terms(studies.formulas)
    for name in terms.variables:
        if name == "previous_calf_died" or name.startswith("previous("):
            raise InputError(
                f"--gaps model cannot use {name}: the previous calf may have been missed."
            )
    group, variables = histories.females.group[cells.female], {}
    for name in terms.variables:
        if name == "parity":
            variables[name] = parity.astype(float)
        elif name != "yspb":
            variables[name] = covariate(histories, name, cells, cells.year, name in terms.labels)
            _refuse_blanks(studies, cells, name, is_blank(variables[name]))
    return find_patterns(group, variables)


def _refuse_blanks(studies: Studies, cells: Cells, name: str, blank: np.ndarray) -> None:
    histories = studies.rows.histories
    group = histories.females.group[cells.female]

    def message(study: int) -> str:
        first = np.argmax(blank & (group == study))
        female, year = histories.females.name[cells.female[first]], cells.year[first]
        return (
            f"--gaps model needs {name} in every year after a female's first birth, seen or not, "
            f"and {female} has none in {histories.first_year[study] + year}. Use covariates of "
            "the female, of the year, or age."
        )

    histories.table.refuse_groups(np.bincount(group, blank) > 0, message)


def _grid(
    studies: Studies, study: int, cells: Cells, profiles: Patterns, span: slice, states: int | None
) -> MissedGrid:
    """`cells` are the study's years after a known birth, and `span` their place among all."""
    histories = studies.rows.histories
    years = np.arange(cells.year.min() - 1, cells.year.max() + 1)
    females, column = np.unique(cells.female, return_inverse=True)
    seen, birth = (grid[np.ix_(years, females)] for grid in (histories.seen, histories.birth))

    row, index = cells.year - years[0], profiles.of_row[span] - profiles.runs.starts[study]
    profile = pattern_grid(birth.shape, row, column, index)
    too_many = profile.shape[1] > 1 and len(years) ** 2 * birth.sum() > _MOST_CELLS
    if len(years) > MAX_YEARS or too_many:
        raise InputError(
            f"{histories.table.source} is too large for --gaps model with this formula. Shorten "
            "it with --from-year, or drop covariates of the female."
        )
    states = states or len(years) - 1
    designs = _designs(studies, study, profiles, states)
    return MissedGrid(years, females, seen, birth, states, profile, designs)


def _designs(
    studies: Studies, study: int, profiles: Patterns, states: int
) -> dict[int, np.ndarray]:
    count, span = int(profiles.runs.counts[study]), profiles.runs.slice(study)
    variables = {name: values[span].repeat(states) for name, values in profiles.variables.items()}
    variables["yspb"] = np.tile(np.arange(1.0, states + 1), count)
    designs = {}
    for candidate in np.flatnonzero(studies.estimable[study]).tolist():
        columns = studies.designs[candidate].whitened_at(
            variables, Runs(np.array([count * states])), np.array([study])
        )
        if columns.errors:
            raise InputError(
                f"{columns.errors[0]} The model needs every year since a birth up to {states}; "
                "see --states."
            )
        width = studies.width[study, candidate]
        designs[candidate] = columns.values[:, :width].reshape(count, states, width)
    return designs
