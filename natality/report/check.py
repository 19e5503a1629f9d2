"""The page of `--check`: each table's counts, roles and first records."""

import pandas as pd

from natality.analyses.check import RECORDS_SHOWN, TableCheck, TableReading
from natality.report.history_chart import history_charts, history_section
from natality.report.page import Line, Options, Page, Section
from natality.report.phrases import and_listed, counted, rounded

RESULT = TableCheck
# Where a count's key would not explain itself.
_LABELS = {
    "table_rows": "Rows in the table",
    "rows": "Rows for the model",
    "rows_dropped_for_gaps": "Rows left out for unseen years",
    "rows_dropped_for_max_age": "Rows left out by --max-age",
    "staged": "Pregnancies of known stage",
    "gestation": "Months of gestation",
    "with_a_day": "Births with a known day",
    "female_years": "Female-years",
}
_HISTORY_LABELS = {"females": "Females in the model", "births": "Births after her first known"}
_COLUMNS = {
    "yspb": "yspb is the years since her previous birth",
    "parity": "parity is her births so far",
    "alike": "alike is how many animals share the history",
    "enters": "enters is when the model starts to follow it",
    "history": "in a history 0 is not seen, 1 seen alone, 2 with a newborn, 3 with an older calf, "
    "and a dot no survey",
}


def _count(value: float) -> str:
    return f"{value:,.0f}" if value % 1 == 0 else rounded(float(value))


def _count_lines(reading: TableReading) -> list[Line]:
    labels = _LABELS | (_HISTORY_LABELS if "known_births" in reading.counts else {})
    layout = f"({reading.layout} layout)" if reading.layout else ""
    return [
        Line("Table", reading.source, layout),
        *(
            Line(f"  {labels.get(name, name.replace('_', ' ').capitalize())}", _count(value))
            for name, value in reading.counts.items()
        ),
    ]


def _sections(reading: TableReading) -> list[Section]:
    roles = pd.DataFrame(map(vars, reading.roles)).rename(columns={"reason": "why"})
    records = pd.DataFrame(reading.records)
    terms = [meaning for name, meaning in _COLUMNS.items() if name in records]
    note = f"Here {'; '.join(terms)}." if terms else ""
    account = {**reading.rows, "all rows under the header": sum(reading.rows.values())}
    rows = pd.DataFrame(
        {"rows": map(_count, account.values()), "what became of them": list(account)}
    )
    sections = [
        Section(f"Every row of {reading.source}", rows, len(rows), "", "data"),
        Section(
            f"What each column of {reading.source} is taken for", roles, len(roles), "", "data"
        ),
        Section("The first records, as understood", records, RECORDS_SHOWN, note, "data"),
    ]
    if reading.history_grid:
        sections.insert(2, history_section(reading.history_grid))
    return sections


def _sentence(result: TableCheck) -> str:
    tables = [
        f"{counted(int(reading.counts['table_rows']), 'row')} of {reading.source}"
        for reading in result.readings
    ]
    warned = f", with {counted(len(result.warnings), 'warning')}" if result.warnings else ""
    return (
        f"Read {and_listed(tables)}{warned}. Nothing was fitted. Check that what follows is what "
        "your data mean."
    )


def describe(result: TableCheck) -> Page:
    page = Page("A check of the data", _sentence(result), [])
    for reading in result.readings:
        page.answer += _count_lines(reading)
        page.sections += _sections(reading)
        page.charts += history_charts(reading.history_grid, "animals")
    return page


def methods(result: TableCheck, options: Options) -> list[str]:
    """Nothing was analysed."""
    return []
