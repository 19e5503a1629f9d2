"""Age classes as people write them: 15, 15-19, 12-, 55+ or <15."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MAX_AGE = 10_000
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_LABEL = re.compile(
    rf"(?:ages?|x|a)?[ _]?(<|under )? ?{_NUMBER} ?(?:(-|\u2013|_|to|\+|and over) ?{_NUMBER}?)?"
    r"(?: ?(?:y|yr|yrs|years?))?"
)


class Classes(NamedTuple):
    """Each class covers ages from `lower` up to `upper`, and is fitted at `middle`."""

    lower: np.ndarray
    upper: np.ndarray
    middle: np.ndarray
    order: np.ndarray
    """Which label each class came from."""
    note: str


class LabelError(ValueError):
    """The index of a label, and what is wrong with it."""


def parse_label(text: str) -> tuple[float, float, bool] | None:
    """The first age, the last if it is given, and whether the label is more than a number."""
    text = re.sub(
        r"^x(\d+)\.(\d+)?$",
        lambda m: f"{m[1]}-{m[2] or ''}" if float(m[2] or "inf") > max(float(m[1]), 5) else m[0],
        text.casefold(),
    )
    found = _LABEL.fullmatch(re.sub(r"^>=? ?(.*)", r"\1+", text))
    if not found:
        return None
    first, last = (float(part.replace(",", ".")) if part else np.nan for part in found.group(2, 4))
    if first > MAX_AGE or last > MAX_AGE or last < first:
        return None
    return (0.0, first - 1e-9, True) if found[1] else (first, last, bool(found[3]))


@lru_cache(maxsize=64)
def age_classes(labels: Sequence[str], meaning: str | None) -> Classes:
    """Bare numbers are midpoints, unless `meaning` is "lower" or other labels are ranges."""
    parsed = [parse_label(label) for label in labels]
    if None in parsed:
        raise LabelError(parsed.index(None), "is not an age class. Write 15, 15-19, 12- or 55+")
    first, last, ranged = np.array(parsed).T
    order = np.argsort(first, kind="stable")
    first, last = first[order], last[order]
    steps = np.diff(first)
    if (steps == 0).any():
        raise LabelError(
            order[np.argmin(steps) + 1],
            "is repeated. Give each age once, or name the groups with --by",
        )
    steps = steps if len(steps) else np.ones(1)
    if not ranged.any() and meaning != "lower":
        half = np.minimum(np.append(steps, steps[-1]), np.append(steps[0], steps))[: len(first)] / 2
        note = (
            "Ages are class midpoints. If they are completed years or lower bounds, give --ages "
            "lower."
        )
        return Classes(first - half, first + half, first, order, note)

    # 15-19 followed by 20-24 counts completed years; 15-20 followed by 20-25 does not.
    completed = not (last[:-1] == first[1:]).any()
    upper = np.where(last % 1 == 0, last + completed, np.round(last, 6))
    upper[:-1] = np.where(np.isnan(upper[:-1]), first[1:], upper[:-1])
    note = "Ages are the lower bounds of classes, each fitted at its middle."
    if np.isnan(upper[-1]):
        upper[-1] = first[-1] + (upper[-2] - first[-2] if len(first) > 1 else 1)
        note += f" The last is taken to end at {upper[-1]:g}."
    if (overlap := upper[:-1] > first[1:]).any():
        raise LabelError(order[overlap.argmax() + 1], "overlaps the class before it. Correct one")
    return Classes(first, upper, (first + upper) / 2, order, note)
