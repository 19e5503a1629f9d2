"""The plain words of the notes that some analyses still write in a short form."""

import re
from collections.abc import Callable

from natality.messages import message

_SHORT_FORMS: dict[str, Callable[..., str]] = {
    r"Unseen years: (\w+), with a shortest interval of (\d+)\.": lambda rule, shortest: message(
        "unseen_years", rule=rule, shortest=int(shortest)
    ),
    r"Dropped ([\d,]+) rows for unseen years\.": lambda count: message(
        "dropped_for_gaps", count=int(count.replace(",", ""))
    ),
    r"Factors: (.*), with interactions up to order (\d+)\.": lambda factors, order: message(
        "factors", factors=[factors], order=int(order)
    ),
    r"Truth: survival (\S+), female SD (\S+), year SD (\S+)\.": lambda rate, female, year: message(
        "simulated_females", survival=float(rate), female_sd=float(female), year_sd=float(year)
    ),
    r"Truth: the fit's rates.*": lambda: message("simulated_from_fit"),
    r"Random effects fitted: (\w+) by the gap rules, (\w+) by the model\.": lambda rules, model: (
        message("effects_fitted", effects=rules, model_effects=model)
    ),
}


def in_plain_words(note: str) -> str:
    """A note that has no short form is unchanged."""
    for pattern, words in _SHORT_FORMS.items():
        # A note may be headed by the file, or the fit, that it is about.
        if found := re.fullmatch(f"(.*?: )?{pattern}", note, re.DOTALL):
            heading, *parts = found.groups("")
            return heading + words(*parts)
    return note
