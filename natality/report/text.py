"""A result for the terminal: the answer, what was assumed, then the detail."""

import textwrap
from collections.abc import Iterable, Sequence

from natality.analyses.result import Result
from natality.errors import printable
from natality.report.page import cells, describe

_WIDTH = 100


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[bool], gap: str) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        gap.join(
            f"{cell:{'>' if flush else '<'}{width}}"
            for cell, width, flush in zip(row, widths, right, strict=True)
        ).rstrip()
        for row in rows
    ]


def _wrapped(notes: Iterable[str], prefix: str = "") -> list[str]:
    return [
        textwrap.fill(
            prefix + printable(note), _WIDTH, subsequent_indent="  ", break_on_hyphens=False
        )
        for note in notes
    ]


def to_text(result: Result) -> str:
    page = describe(result)
    blocks = [
        _aligned(page.answer, (False, False, False), "   "),
        _wrapped(result.warnings, "Warning: "),
        _wrapped([*page.facts, *result.assumptions]),
    ]
    for title, frame, shown in page.sections:
        if shown and len(frame):
            header, rows, numeric = cells(frame.head(shown))
            more = f" (first {shown} of {len(frame):,})" if len(frame) > shown else ""
            blocks.append(
                [
                    printable(title) + more,
                    *("  " + line for line in _aligned([header, *rows], numeric, "  ")),
                ]
            )
    return "\n\n".join("\n".join(block) for block in blocks if block)
