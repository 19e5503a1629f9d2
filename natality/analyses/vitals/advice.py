"""What a fit of vital rates says beside its estimates."""

from natality.analyses.inference.fit_checks import disagreements
from natality.analyses.vitals.result import VitalFit
from natality.analyses.vitals.search import Search
from natality.analyses.vitals.settings import Settings
from natality.errors import listed

_LOW_MASS = 0.95
_LOOSE = 2.0
"""A ratio of the interval's upper limit to its lower."""
_MUCH_BETTER = 2.0
"""In AIC."""


def _remedies(settings: Settings) -> dict[str, str]:
    by_animal = (
        "Some animals may be easier to see than others: try --detection-classes 2."
        if settings.detection_classes == 1
        else "Try --detection or --survival with factor(year), or with a trait of the animal."
    )
    return {
        "intervals": "Try a more flexible hazard, as --birth '~ ns(yspb, 3) + had_calf', or "
        "another --weaning-age.",
        "times_seen": by_animal,
    }


def _on_the_fit(result: VitalFit) -> list[str]:
    notes = []
    if result.on_boundary:
        notes.append(
            f"Estimated at 0 or 1, and so given no limits: {listed(result.on_boundary)}. The other "
            "limits take these as known, unless they come from refits."
        )
    if result.not_identified:
        notes.append(
            f"The data cannot separate these, so their values mean nothing and have no limits: "
            f"{listed(result.not_identified, 8)}. Try simpler formulas."
        )
    if result.agreeing_starts == 1:
        notes.append(
            f"Only one of {result.starts} searches reached this optimum, so there may be a higher "
            "one. Simpler formulas have fewer."
        )
    if failed := sum(not line.status.usable for line in result.candidates):
        notes.append(f"{failed} of {len(result.candidates)} candidates have no valid fit.")
    if any((line.delta_aic or 0) < -_MUCH_BETTER for line in result.candidates):
        notes.append(
            "A model of lower AIC was passed over, for the data cannot separate its rates."
        )
    return notes


def _on_breeding(result: VitalFit, settings: Settings) -> list[str]:
    notes, interval = [], result.expected_interval
    if result.interval_mass is not None and result.interval_mass < _LOW_MASS:
        notes.append(
            f"Only {result.interval_mass:.0%} of intervals end within the horizon of "
            f"{result.horizon}. The fecundity holds only for those; see --horizon."
        )
    if interval and not result.weaning_age:
        notes.append(
            "No older calves are recorded, so the share of newborns that is missed rests on the "
            "shape of the hazard alone."
        )
    if interval and interval.lower and interval.upper and interval.upper > _LOOSE * interval.lower:
        notes.append("The data say little about the interval, and even its limits are rough.")
    if result.lambda_ and settings.juvenile_survival is None:
        notes.append(
            "Juveniles are taken to survive as adults do, which probably overstates the growth "
            "rate. Give --juvenile-survival."
        )
    return notes


def warnings(result: VitalFit, settings: Settings) -> list[str]:
    return [
        *_on_the_fit(result),
        *_on_breeding(result, settings),
        *disagreements(result.fit_checks or {}, _remedies(settings)),
    ]


def assumptions(result: VitalFit, search: Search, settings: Settings) -> list[str]:
    notes = []
    if not search.study.model.calves:
        notes.append("No calf is recorded, so this is the Cormack-Jolly-Seber model.")
    elif not result.lambda_:
        notes.append("For the growth rate, give --maturity-age and --juvenile-survival.")
    if settings.occasion_length != 1:
        notes.append(
            f"An occasion is {settings.occasion_length:g} years. Survival, growth and intervals "
            "are in years; the table of rates, and detection, are for one occasion."
        )
    return notes
