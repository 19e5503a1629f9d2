"""Time and peak memory of a parametric bootstrap of the small study: `refits.py [DRAWS]`."""

import sys

import natality
from benchmarks.common import peak_gigabytes, timed
from benchmarks.intervals import FORMULA

draws = int(sys.argv[1]) if sys.argv[1:] else 10_000
study = natality.simulate_histories(310, 24, female_sd=0.7, year_sd=0.5)
seconds, fit = timed(
    lambda: natality.fit_intervals(
        study, FORMULA, gaps="censor", bootstrap="parametric", draws=draws, progress=False
    )
)
print(
    f"{draws:,} refits of {fit.rows} rows: {seconds:.0f} s with compiling, peak "
    f"{peak_gigabytes():.2f} GB"
)
print(fit.bootstrap.statuses)
