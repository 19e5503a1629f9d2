"""Settling a table's layout and the role of each column, or asking.

Of the candidates that `search` finds, the one whose headers say most for it wins. Two that tie are
a question. The optional roles are filled afterwards.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from natality.errors import InputError, check_choice, listed
from natality.messages import message
from natality.tables.codings import NOT_KNOWN
from natality.tables.names import as_variable
from natality.tables.questions import Answer, Question
from natality.tables.roles import (
    BY_CELLS,
    BY_NAME,
    HINT,
    Layout,
    Role,
    Unnamed,
    pairs,
)
from natality.tables.search import CandidateReading, Choice, Search
from natality.tables.table import Table

_MAY_HAVE_PARTS = ("births", "young", "adults", "pregnant", "not_pregnant")


def settle(table: Table, layouts: Sequence[Layout], holds: str = "") -> Layout:
    """Set the table's `layout`, `roles` and `reasons`, and note them. Or raise a question.

    A table that may be long or wide `holds` histories, schedules or series.
    """
    searches = [Search(table, layout) for layout in _allowed(table, layouts)]
    candidates = _contenders(searches)
    candidate = _only(table, candidates) if candidates else _last_resort(table, searches)
    search = next(search for search in searches if search.layout is candidate.layout)
    candidate = _add_optional(search, candidate)
    _warn_of_rivals(search, candidate)

    meanings = [word for coding in candidate.layout.codings for word in coding.meanings]
    for code, meaning in table.instructions.codes.items():
        if not meanings and meaning != NOT_KNOWN:
            raise InputError(f"--code is for coded columns, and {table.source} has none.")
        check_choice(f"--code {code}", meaning, [*dict.fromkeys(meanings), NOT_KNOWN])
    _record(table, candidate, holds)
    return candidate.layout


def _contenders(searches: list[Search]) -> list[CandidateReading]:
    """To search a large table's cells is slow, and needless where the result could not win.

    A reading with a guess in it loses to one that headers name in full, unless that yields to it.
    """
    named = {search: search.candidates() for search in searches if search.may_be_named()}
    winners = [r for candidates in named.values() for r in candidates if not r.has_guess]
    heirs = {candidate.layout.yields_to for candidate in winners}
    found = []
    for search in searches:
        if search in named:
            found += named[search]
        elif not winners or search.layout.name in heirs:
            found += search.candidates()
    return found


def forget_released(table: Table, layouts: Sequence[Layout], roles: Iterable[str]) -> None:
    """One of these `roles` that the user released may have left the layouts altogether."""
    gone = set(roles) - {role.name for layout in layouts for role in layout.roles}
    chosen = table.instructions.columns.items()
    kept = {role: name for role, name in chosen if name or role not in gone}
    table.instructions = replace(table.instructions, columns=kept)


def fits(table: Table, layouts: Sequence[Layout]) -> bool:
    """Whether the user's options and the cells allow any reading under these layouts."""
    asked, chosen = table.instructions.layout, set(table.instructions.columns)
    return any(
        Search(table, layout).candidates()
        for layout in layouts
        if asked in (None, layout.name) and chosen <= {role.name for role in layout.roles}
    )


def _allowed(table: Table, layouts: Sequence[Layout]) -> list[Layout]:
    """The layouts that the user's options leave."""
    asked, chosen = table.instructions.layout, table.instructions.columns
    if asked is not None:
        check_choice("--layout", asked, dict.fromkeys(layout.name for layout in layouts))
        layouts = [layout for layout in layouts if layout.name == asked]
    known = list(dict.fromkeys(role.name for layout in layouts for role in layout.roles))
    table.instructions.check_roles(known)
    given = [role for role, name in chosen.items() if name]
    allowed = [layout for layout in layouts if set(given) <= {r.name for r in layout.roles}]
    if not allowed:
        raise InputError(f"No layout has all of the roles {listed(given)}. Leave one out.")
    return allowed


def _only(table: Table, candidates: list[CandidateReading]) -> CandidateReading:
    """The best reading, if it stands alone and needs no confirming."""
    fitting = {candidate.layout.name for candidate in candidates}
    candidates = [
        candidate for candidate in candidates if candidate.layout.yields_to not in fitting
    ]
    merit = max(candidate.merit for candidate in candidates)
    best = [candidate for candidate in candidates if candidate.merit == merit]
    first, instructions = best[0], table.instructions
    doubts = list(first.doubts)
    caution = first.layout.caution and first.layout.caution(table, first.roles)
    if caution and not caution.confirmable:
        raise Question(table, [caution.reason], caution.alternatives)
    if caution and instructions.layout:
        caution = None
    guessed = [role for role, choice in first.choices.items() if choice.reason == BY_CELLS]
    if guessed and first.layout.confirm_guesses:
        doubts.append(f"No header names the {' or the '.join(guessed)} column.")
    if len(best) == 1 and not doubts and not caution:
        return first

    def answer(candidate: CandidateReading) -> Answer:
        unsure = {
            role: choice.column.name
            for role, choice in candidate.choices.items()
            if choice.reason == BY_CELLS
            or any(other.roles.get(role, choice.column) is not choice.column for other in best)
        }
        layouts_differ = any(other.layout.name != candidate.layout.name for other in best)
        needs_layout = layouts_differ or caution
        return Answer(unsure, layout=candidate.layout.name) if needs_layout else Answer(unsure)

    answers = [answer(candidate) for candidate in best]
    answers += _sums(answers)
    if len({(each.form, *each.columns.values()) for each in answers}) < len(answers):
        # No option can choose between columns of one name, and `find` says so.
        for column in first.roles.values():
            table.find(column.name)
    if caution:
        raise Question(table, [*doubts, caution.reason], [*answers, *caution.alternatives])
    raise Question(table, doubts or ["It can be read in several ways."], answers)


def _sums(answers: list[Answer]) -> list[Answer]:
    """Rivals for a count may each be a part of it, as male and female calves are."""
    sums = []
    for role in _MAY_HAVE_PARTS:
        rivals = [answer for answer in answers if list(answer.columns) == [role]]
        if len(rivals) > 1:
            names = dict.fromkeys(as_variable(answer.columns[role]) for answer in rivals)
            sums.append(Answer({role: " + ".join(names)}, **rivals[0].options))
    return sums


def _last_resort(table: Table, searches: list[Search]) -> CandidateReading:
    """Nothing fits. If the headers name every role, the reader will say which cells are wrong."""
    attempts = [(search, search.by_names_alone()) for search in searches]
    search, candidate = max(
        attempts, key=lambda pair: (not pair[0].lacking(pair[1]), pair[1].merit)
    )
    lacking = search.lacking(candidate)
    if not lacking:
        return candidate
    grouped = [
        f'"{name}" cannot be used for that, since --by names it.'
        for role in search.layout.roles
        for name in table.instructions.by
        if role.name in lacking and role.strength(name) > HINT
    ]
    names = dict.fromkeys(other.layout.name for other in searches)
    others = [name for name in names if name != search.layout.name]
    layouts = f"That is for the {search.layout.name} layout. Other layouts: {listed(others)}."
    raise table.lacks(lacking, *grouped, *[layouts] * bool(others))


def _add_optional(search: Search, candidate: CandidateReading) -> CandidateReading:
    """Named columns come first, so that a guess cannot take a column that has a better claim."""
    table, unnamed = search.table, []
    for role in (role for role in search.open if not role.required):
        choices = search.by_name(role, candidate.roles)
        if len(choices) > 1 and role.unnamed != Unnamed.USE_ANY:
            raise _optional_question(table, role, choices)
        if not choices:
            notes = table.assumptions if role.quiet else table.warnings
            notes += search.rejections(role, candidate.roles)
            # Later roles' tests may need this one, so a guess that is safe is made at once.
            choices = search.by_cells(role, candidate.roles) if role.unnamed != Unnamed.WARN else []
            if role.unnamed == Unnamed.WARN or (len(choices) > 1 and role.unnamed == Unnamed.USE):
                unnamed.append(role)
                continue
        if choices:
            candidate = candidate.given(role, choices[0])
    for role in unnamed:
        _examine(search, candidate, role)
    return candidate


def _warn_of_rivals(search: Search, candidate: CandidateReading) -> None:
    """Where the cells chose between columns that are named equally well, that was a guess."""
    table = search.table
    for role in (role for role in search.open if role.unnamed != Unnamed.USE_ANY):
        choice = candidate.choices.get(role.name)
        if choice is None or choice.reason != BY_NAME:
            continue
        others = {name: column for name, column in candidate.roles.items() if name != role.name}
        rivals = [
            column.name
            for column in search.proposed(role, others)
            if role.strength(column.name) == choice.strength
            and not column.same_cells(choice.column)
            if not role.misfit(table, column, others)
        ]
        if rivals:
            table.warnings.append(
                f'"{choice.column.name}" was taken for {role.name} by its cells, though '
                f"the name of {listed(rivals)} says as much. To use another, or a sum, give "
                f"{table.instructions.column_option(role.name)}."
            )


def _examine(search: Search, candidate: CandidateReading, role: Role) -> None:
    """An unused column that looks as if it would change the answer is never passed in silence."""
    table, choices = search.table, search.by_cells(role, candidate.roles)
    if not choices:
        return
    required = [other for other in search.layout.roles if other.required]
    headers_help = search.layout.evidence or any(
        other.strength(candidate.roles[other.name].name) for other in required
    )
    if not headers_help:
        raise _optional_question(table, role, choices)
    names = [choice.column.name for choice in choices]
    option = table.instructions.column_option(role.name, names[0] if len(names) == 1 else "NAME")
    table.warnings.append(
        f"{listed(names)} was not used, but its cells could be the {role.name} column. If it is, "
        f"give {option}."
    )


def _optional_question(table: Table, role: Role, choices: list[Choice]) -> InputError:
    names = [choice.column.name for choice in choices]
    offers = [Answer({role.name: name}) for name in (*names, "")]
    return Question(table, [f"The {role.name} column could be {listed(names)}, or none."], offers)


def columns_note(table: Table) -> str:
    return message("columns", pairs=pairs(table.roles))


def _record(table: Table, candidate: CandidateReading, holds: str) -> None:
    order = [role.name for role in candidate.layout.roles if role.name in candidate.choices]
    candidate = replace(candidate, choices={role: candidate.choices[role] for role in order})
    table.layout, table.roles = candidate.layout.name, candidate.roles
    table.reserved = candidate.layout.reserved
    table.reasons = {role: choice.reason for role, choice in candidate.choices.items()}
    table.assumptions.append(message("layout", name=table.layout, holds=holds))
    if table.roles:
        table.assumptions.append(columns_note(table))
    guessed = {
        role.name: table.roles[role.name]
        for role in candidate.layout.roles
        if table.reasons.get(role.name) == BY_CELLS and role.unnamed != Unnamed.USE_ANY
    }
    if guessed:
        table.warnings.append(
            f"These columns were recognised by their cells alone: {pairs(guessed)}. If one is "
            f"wrong, give {table.instructions.column_option('ROLE')}."
        )
