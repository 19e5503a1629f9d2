"""The page of a group that has no fit."""

from natality.analyses.result import Failure
from natality.report.page import Line, Page

RESULT = Failure


def describe(result: Failure) -> Page:
    return Page("No fit", [Line("Status", result.status.label)], [result.error])
