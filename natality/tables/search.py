"""Finding every way to give a layout's roles to a table's columns. `settle` chooses among them.

The user's choices stand. For the other roles, headers propose columns and each role's tests of the
cells decide; where no header proposes one, the cells alone may.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from natality.tables.cells import Column
from natality.tables.roles import (
    BY_CELLS,
    BY_NAME,
    BY_NAME_ALONE,
    CHOSEN,
    EXACT,
    HINT,
    Layout,
    Role,
    Roles,
)
from natality.tables.table import Table

_MOST_CANDIDATES = 200


class Choice(NamedTuple):
    column: Column
    reason: str
    strength: float = 0


@dataclass(frozen=True)
class CandidateReading:
    """A layout, with a column for some of its roles."""

    layout: Layout
    choices: dict[str, Choice] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    """Why it must be confirmed even if it is the only one."""

    @property
    def roles(self) -> dict[str, Column]:
        return {role: choice.column for role, choice in self.choices.items()}

    @property
    def has_guess(self) -> bool:
        return any(choice.reason == BY_CELLS for choice in self.choices.values())

    @property
    def merit(self) -> tuple[bool, int]:
        """Whether headers name every role, and how well they do."""
        named = sum(round(choice.strength) for choice in self.choices.values())
        return not self.has_guess, round(named + self.layout.evidence)

    def given(self, role: Role, choice: Choice, *doubts: str) -> "CandidateReading":
        return CandidateReading(
            self.layout, {**self.choices, role.name: choice}, self.doubts + doubts
        )


class Search:
    """The candidates for one table under one layout."""

    def __init__(self, table: Table, layout: Layout) -> None:
        self.table, self.layout, self.instructions = table, layout, table.instructions
        self.start = CandidateReading(layout, self._chosen())
        taken = {*self.start.roles.values(), *layout.reserved, *table.by_columns()}
        # A column that is all blank can play no role.
        self.free = [c for c in table.columns if c not in taken and c.given.any()]
        self.open = [role for role in layout.roles if role.name not in self.instructions.columns]
        # A header speaks only for the role that it names best: Mother.ID is no animal's own id.
        self.best = {
            c: max((r.strength(c.name) for r in layout.roles), default=0) for c in self.free
        }

    def _chosen(self) -> dict[str, Choice]:
        option = self.instructions.column_option
        return {
            role: Choice(self.table.named(name, option(role, name)), CHOSEN, EXACT)
            for role, name in self.instructions.columns.items()
            if name
        }

    def proposed(self, role: Role, roles: Roles) -> list[Column]:
        """The free columns whose headers name this role, best first."""
        # Within half a step, for the `usual` names differ a little in strength.
        named = [c for c in self.free if 0 < role.strength(c.name) >= self.best[c] - 0.5]
        named = [column for column in named if column not in roles.values()]
        named = [c for c in named if c not in self.table.sources or role.strength(c.name) > HINT]
        return sorted(named, key=lambda column: -role.strength(column.name))

    def by_name(self, role: Role, roles: Roles) -> list[Choice]:
        fitting = [c for c in self.proposed(role, roles) if not role.misfit(self.table, c, roles)]
        if fitting and not role.contested:
            best = role.strength(fitting[0].name)
            fitting = [column for column in fitting if role.strength(column.name) == best]
        if len(fitting) > 1 and role.suggests:
            fitting = [c for c in fitting if role.suggests(self.table, c, roles)] or fitting
        # Rivals get one strength, so that they tie.
        strength = role.strength(fitting[0].name) if fitting else 0
        return [Choice(column, BY_NAME, strength) for column in _different(fitting)]

    def by_cells(self, role: Role, roles: Roles) -> list[Choice]:
        if role.suggests is None:
            return []
        fitting = [
            column
            for column in self.free
            if self.best[column] <= HINT
            and column not in self.table.sources
            and column not in roles.values()
            and role.suggests(self.table, column, roles)
            and not role.misfit(self.table, column, roles)
        ]
        return [Choice(column, BY_CELLS) for column in _different(fitting)]

    def rejections(self, role: Role, roles: Roles) -> list[str]:
        """Why the columns that are plainly named for this role cannot have it."""
        return [
            f'"{column.name}" is not the {role.name} column, because {why}.'
            for column in self.proposed(role, roles)
            if role.strength(column.name) > HINT and (why := role.misfit(self.table, column, roles))
        ]

    def complete(
        self, candidate: CandidateReading, roles: Sequence[Role]
    ) -> Iterator[CandidateReading]:
        """Every way to fill these required roles."""
        if not roles:
            yield candidate
            return
        role, *rest = roles
        choices, doubts = self.by_name(role, candidate.roles), []
        if not choices:
            # To pass over a column of the right name for another is too bold to do unasked.
            choices = self.by_cells(role, candidate.roles)
            doubts = self.rejections(role, candidate.roles)
        for choice in choices:
            yield from self.complete(candidate.given(role, choice, *doubts), rest)

    def candidates(self) -> list[CandidateReading]:
        released = (role for role in self.layout.roles if role not in self.open)
        if any(role.required and role.name not in self.start.choices for role in released):
            return []
        required = [role for role in self.open if role.required]
        return list(islice(self.complete(self.start, required), _MOST_CANDIDATES))

    def may_be_named(self) -> bool:
        """Whether some header proposes each required role."""
        return all(self.proposed(role, {}) for role in self.open if role.required)

    def by_names_alone(self) -> CandidateReading:
        """The required roles as their headers have them, whatever the cells."""
        candidate = self.start
        for role in self.open:
            named = self.proposed(role, candidate.roles) if role.required else []
            if named and role.strength(named[0].name) > HINT:
                choice = Choice(named[0], BY_NAME_ALONE, role.strength(named[0].name))
                candidate = candidate.given(role, choice)
        return candidate

    def lacking(self, candidate: CandidateReading) -> list[str]:
        return [r.name for r in self.layout.roles if r.required and r.name not in candidate.choices]


def _different(columns: list[Column]) -> list[Column]:
    """Copies of one column do not disagree."""
    return [c for at, c in enumerate(columns) if not any(map(c.same_cells, columns[:at]))]
