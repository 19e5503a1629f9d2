"""The page of a group that has no fit."""

from natality.analyses.result import Failure
from natality.report.page import Line, Options, Page

RESULT = Failure


def describe(result: Failure) -> Page:
    sentence = f"There is no estimate. {result.error}"
    return Page("No fit", sentence, [Line("Status", result.status.label)])


def methods(result: Failure, options: Options) -> list[str]:
    """There is no estimate to describe."""
    return []
