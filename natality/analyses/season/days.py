"""Days of a year that goes round, counted from New Year. It has 365 of them."""

import datetime

from natality.tables.dates import MONTHS

SHORT_MONTHS = [name[:3] for name in MONTHS]
WHOLE_YEAR = (0.0, 365.0)
"""The limits of a peak that could be on any day."""


def calendar_date(day: float) -> str:
    """The date that is `day` days after the start of 1 January."""
    # Any year of 365 days would do.
    date = datetime.date(2001, 1, 1) + datetime.timedelta(int(day % 365))
    return f"{date.day} {MONTHS[date.month - 1]}"
