"""The page of `--check`: each table's counts, roles and first records."""

import pandas as pd

from natality.analyses.check import RECORDS_SHOWN, TableCheck
from natality.report.page import Line, Page, Section, figure

RESULT = TableCheck


def _count(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 else figure(float(value))


def describe(result: TableCheck) -> Page:
    page = Page("The data as understood", [], ["Nothing was fitted."])
    for reading in result.readings:
        layout = f"({reading.layout} layout)" if reading.layout else ""
        page.answer.append(Line("Table", reading.source, layout))
        for name, value in reading.counts.items():
            page.answer.append(Line(f"  {name.replace('_', ' ').capitalize()}", _count(value)))
        roles = pd.DataFrame(map(vars, reading.roles)).rename(columns={"reason": "why"})
        page.sections += [
            Section(f"Roles in {reading.source}", roles, len(roles)),
            Section(
                "The first records, as understood", pd.DataFrame(reading.records), RECORDS_SHOWN
            ),
        ]
    return page
