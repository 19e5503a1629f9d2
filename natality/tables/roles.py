"""What a layout asks of its columns. `settle` finds the column for each role."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from natality.tables.cells import Column
from natality.tables.codings import Coding
from natality.tables.names import plain_name, words
from natality.tables.questions import Answer
from natality.tables.table import Table

Roles = Mapping[str, Column]
"""The roles that are settled so far: those of the user, and those listed earlier in the layout."""
Misfit = Callable[[Table, Column, Roles], str | None]
Suggests = Callable[[Table, Column, Roles], bool]

EXACT, USUAL, HINT = 3, 2, 1
"""How well a header names a role."""

# Why a column has its role, as --check shows it.
CHOSEN = "you chose it"
BY_NAME = "its name says so, and its cells fit"
BY_NAME_ALONE = "its name says so"
BY_CELLS = "no header names it, and only these cells fit"


class Unnamed(Enum):
    """What to do with a column that `suggests` an optional role which no header names."""

    USE = auto()
    """Its cells could hardly be anything else."""
    USE_ANY = auto()
    """And if several could be it, they would give one answer."""
    WARN = auto()
    """Say how to use it. If none of the table's headers mean anything, ask."""


def _fits_anything(table: Table, column: Column, roles: Roles) -> None:
    return None


@dataclass(frozen=True)
class Role:
    """A name proposes a column, and its cells decide."""

    name: str
    usual: Sequence[str] = ()
    """Other headers for it. Of two in one table that both fit, the earlier in this list wins."""
    hints: Sequence[str] = ()
    """Words that propose it as part of a longer header, as "id" does in Whale.ID."""
    misfit: Misfit = _fits_anything
    """Why a column's cells cannot play the role, worded to follow "because"; None if they can.
    It should let a minority of bad cells pass, for the reader will name those by row."""
    suggests: Suggests | None = None
    """Whether the cells of a column that fits speak for the role with no name to help them.
    Without this test the role needs a name."""
    required: bool = True
    unnamed: Unnamed = Unnamed.WARN
    contested: bool = False
    """Whether two named columns that both fit are a question, even if one is named better."""
    quiet: bool = False
    """Whether it is normal for a column of this name not to fit, so that a note will do."""

    @cached_property
    def _ranks(self) -> dict[str, float]:
        ranks = {plain_name(name): USUAL - place / 1000 for place, name in enumerate(self.usual)}
        return ranks | {plain_name(self.name): EXACT}

    def strength(self, header: str) -> float:
        """Zero if the header does not propose this role."""
        hinted = not words(header).isdisjoint(self.hints)
        return self._ranks.get(plain_name(header), HINT if hinted else 0)


class Caution(NamedTuple):
    """Why a reading is a question."""

    reason: str
    alternatives: Sequence[Answer] = ()
    """Each other way to read the table."""
    confirmable: bool = True
    """Whether naming the layout settles it. If not, the alternatives are all the answers."""


@dataclass(frozen=True)
class Layout:
    """One way in which a kind of data is laid out."""

    name: str
    """Layouts that differ only in which of two roles they need, such as date or month, share it."""
    roles: Sequence[Role]
    """The required first. Each role's tests may look at the roles before it."""
    codings: Sequence[Coding] = ()
    """Those of its coded columns, which say what --code may mean."""
    reserved: Sequence[Column] = ()
    """Columns that it reads without a role, such as a wide sheet's years."""
    evidence: float = 0
    """What those columns' headers say for it, on the scale of `EXACT` for each role named."""
    yields_to: str | None = None
    """A layout that is this one with more roles, and wins wherever it fits."""
    caution: Callable[[Table, Roles], Caution | None] | None = None
    """Whether a reading whose required roles all fit must still be put to the user."""
    confirm_guesses: bool = False
    """Whether a required role that only cells suggest is a question, even with no rival."""


def pairs(roles: Roles) -> str:
    """For a message."""
    return ", ".join(f"{role} = {c.name or 'the first column'}" for role, c in roles.items())
