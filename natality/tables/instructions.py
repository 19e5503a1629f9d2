"""What the user says about how a table is to be read."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from natality.errors import InputError, check_choice
from natality.tables.dates import ORDERS

PLACEHOLDER = "NAME"
"""Where a message leaves a column for the user to fill in."""


@dataclass(frozen=True)
class Instructions:
    """Each of these overrides what would otherwise be worked out from the table."""

    by: Sequence[str] = ()
    layout: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    """By role, a name or an expression. An empty one, or None, says that no column has the role."""
    codes: Mapping[str, str] = field(default_factory=dict)
    """What a cell's text means, in whichever column has that meaning."""
    where: str | None = None
    skip_invalid: bool = False
    check: bool = False
    date_order: str | None = None
    scenario_key: str | None = None
    """For a table that a scenario file names. Its roles are then written as `catches.year`."""

    def __post_init__(self) -> None:
        if self.date_order is not None:
            check_choice("--date-order", self.date_order, ORDERS)

    def column_option(self, role: str, name: str = PLACEHOLDER) -> str:
        """How this user would give a column its role, for a message."""
        if self.scenario_key:
            role = f"{self.scenario_key}.{role}"
        plain = all(letter.isalnum() or letter in "._-+" for letter in name)
        if plain:
            return f"--column {role}={name}"
        # Every shell takes double quotes, unless the text holds what some expand within them.
        is_safe = set(name).isdisjoint('"$`\\!')
        return (
            f'--column "{role}={name}"' if is_safe else f"--column {shlex.quote(f'{role}={name}')}"
        )

    def check_roles(self, known: Sequence[str]) -> None:
        for role in self.columns:
            if role not in known:
                raise InputError(
                    f"{self.column_option(role)}: there is no such role. Use {', '.join(known)}."
                )

    def layout_option(self, name: str) -> str:
        return f'{self.scenario_key}.layout = "{name}"' if self.scenario_key else f"--layout {name}"
