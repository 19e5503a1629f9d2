"""Settling whether a table is a matrix or a life table."""

from natality.errors import InputError, check_choice, listed
from natality.tables import by_age, content
from natality.tables.matrices import life_layout as life
from natality.tables.matrices.block import (
    CORNERS,
    Block,
    could_be_stage,
    find_block,
    header_entries,
    rows_in_a_group,
)
from natality.tables.matrices.life_roles import AGE, FECUNDITY, FORMS, SURVIVORSHIP
from natality.tables.matrices.square import not_square
from natality.tables.names import words
from natality.tables.questions import Answer
from natality.tables.roles import Caution, Layout
from natality.tables.settle import settle
from natality.tables.table import Table

LAYOUTS = ("matrix", "transposed", "life")


def _is_square(table: Table, block: Block) -> bool:
    """A first row may have been taken for a header, or numbered stages for a first row."""
    spare_rows = rows_in_a_group(table) - len(block.columns)
    if spare_rows == -1:
        return header_entries(table, block.columns) is not None
    if spare_rows == 1 and table.attrs.get("headerless"):
        return [table.text(column, 0) for column in block.columns[:2]] in (["0", "1"], ["1", "2"])
    return spare_rows == 0


def _is_life_table(table: Table, block: Block) -> bool:
    instructions = table.instructions
    if instructions.layout or any(instructions.columns.values()):
        return instructions.layout in (None, "life")
    if block.is_named or "age" in instructions.columns:
        return False
    if _is_square(table, block):
        return life.is_named_as_life_table(table) and life.has_ages(table)
    return life.is_named_as_life_table(table) or life.has_life_cells(table)


def _doubt(table: Table, block: Block) -> Caution | None:
    """Why a square of numbers may yet be a life table."""
    if block.is_named or "age" in table.instructions.columns:
        return None
    if life.is_named_as_life_table(table):
        return Caution("A life table needs a column of ages. Without one, this is a square matrix.")
    if not life.has_life_cells(table):
        return None
    roles = by_age.likely(table, AGE, {})
    is_plausible = all(could_be_stage(table, column) for column in block.columns)
    zeros = sum(c.counts[table.parse_numbers(c).values == 0].sum() for c in block.columns)
    is_corner = words(roles["age"].name) <= CORNERS - {"age"}
    is_like_matrix = is_corner or (is_plausible and zeros >= len(table))
    if by_age.suggested(table, SURVIVORSHIP, roles) or not is_like_matrix:
        return Caution(
            "It is square like a matrix, but has ages like a life table.", [Answer(layout="life")]
        )
    return None


def _examine_others(table: Table, block: Block) -> None:
    """A column of entries with no row may be a stage whose row was lost."""
    used = {*block.columns, block.labels}
    others = [column for column in by_age.free_columns(table) if column not in used]
    numeric = [column for column in others if content.numbers(table, column) == 1]
    for column in numeric:
        if could_be_stage(table, column) and not set(column.levels) <= {"0", "1"}:
            raise InputError(
                f'{table.source} is not square: "{column.name}" has no row. Add its row, or if it '
                "is not a stage, remove it."
            )
    if numeric:
        names = listed([column.name for column in numeric])
        table.warnings.append(f"Left out {names}, as not among the stages of the matrix.")


def settle_cycle(table: Table, with_fecundity: bool, knows_share: bool) -> Block | None:
    """Settle the layout and the roles. Return where the matrix lies, or None for a life table."""
    check_choice("--layout", table.instructions.layout or "matrix", LAYOUTS)
    block = find_block(table)
    if not block.is_named:
        by_age.check_not_across(table, (*FORMS, FECUNDITY), otherwise="matrix")
    if _is_life_table(table, block):
        with_fecundity = with_fecundity and life.gives_fecundity(table)
        settle(table, [life.life_layout(table, with_fecundity)])
        life.examine_life_table(table, knows_share)
        return None
    return settle_matrix(table)


def settle_matrix(table: Table) -> Block:
    """Where the matrix lies, in a table that is known to be one."""
    asked, block = table.instructions.layout, find_block(table)
    if block.labels is not None:
        by_age.ask_if_stacked(table, block.labels, "matrix")
    if not table.instructions.by and not _is_square(table, block):
        raise not_square(table, block, len(table))
    roles = by_age.unread(AGE)
    layout = Layout(asked or "matrix", roles, caution=lambda *_: _doubt(table, block))
    settle(table, [layout])
    _examine_others(table, block)
    return block
