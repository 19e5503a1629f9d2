"""The ratio test's size and power, the peak date, and the correction of a threefold bias."""

import numpy as np

import natality


def fits(females, studies, options=None, **truth):
    records = natality.simulate_pregnancies(females, studies=studies, **truth)
    return natality.fit_season(records, 5, by="study", draws=0, progress=False, **options or {})


for females, amplitude in ((500, 0), (147, 0.4)):
    results = fits(females, 2000, amplitude=amplitude)
    ratio = np.mean([fit.likelihood_ratio_test.p_value < 0.05 for fit in results])
    cosine = np.mean([bool(fit.cosine_test) and fit.cosine_test.p_value < 0.05 for fit in results])
    print(
        f"{females} females, amplitude {amplitude}: the ratio test rejects {ratio:.1%}, the "
        f"cosine test {cosine:.1%}"
    )

for label, options, bias in (
    ("no bias", {}, None),
    ("biased, plain", {"correct": False}, 3),
    ("biased, corrected", {"reference": "stalked"}, 3),
):
    table = fits(20_000, 20, options, peak_day=15, amplitude=0.8, bias=bias).to_frame()
    shift = (table.peak_day - 15 + 182.5) % 365 - 182.5
    print(
        f"{label}: peak off by {shift.mean():+.1f} days (at most {shift.abs().max():.1f}), "
        f"amplitude {table.amplitude.mean():.2f} of 0.8"
    )
