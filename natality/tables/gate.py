"""The gate that every reading passes, whether it is used or offered: are its records possible?

Each reader makes the tests that an ecologist would make at a glance, and brings its failures here.
"""

from collections.abc import Callable, Sequence

import numpy as np

from natality.tables.faults import Fault
from natality.tables.questions import Answer, Question, any_column
from natality.tables.table import Table


def refuse(
    table: Table,
    groups: np.ndarray,
    evidence: Callable[[int], str],
    suspects: Sequence[str],
    answers: Sequence[Answer] = (),
    is_misread: bool = True,
) -> None:
    """Stop each marked group, whose records cannot be right, and ask what was misread.

    Args:
        table: The rows that were read.
        groups: A mark for each group.
        evidence: What is impossible in a group, with rows or names that the user can look up.
        suspects: The roles that may have the wrong column, or lack one.
        answers: The likely remedies, if they are known. By default, any column for the suspects.
        is_misread: False if the roles may be right, and need only something more said. Such a
            reading may still be offered.
    """
    if not groups.any():
        return
    read = ", ".join(f"{role} = {column.name}" for role, column in table.roles.items())
    how = f"It was read in the {table.layout} layout{f', with {read}' if read else ''}."
    stopped = np.flatnonzero(groups).tolist()
    answers = answers or any_column(table, suspects)
    messages = {group: str(Question(table, [evidence(group), how], answers)) for group in stopped}
    raise Fault(table.source, messages, is_impossible=is_misread)
