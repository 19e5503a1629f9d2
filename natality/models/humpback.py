"""The 21 model variants for the west Australian humpback whales (Breeding Stock D)."""

from natality.errors import check_choice
from natality.models.demography import Demography

# The three estimates of abundance to which the variants are calibrated.
_SURVEY = {"target": 10_032.0, "target_year": 1999}
_IDCR = {"target": 17_959.0, "target_year": 1997}
_JARPA = {"target": 31_750.0, "target_year": 2003}
# Changes that several variants share.
_COMBINED = {"max_maturity_age": 10.0, "exponent": 3.0, "min_mortality": 0.02}
_3A = _COMBINED | {"first_capture_age": 2.0}
_3C = _3A | {
    "max_maturity_age": 12.0,
    "exponent": 5.0,
    "min_mortality": 0.01,
    "max_mortality": 0.032,
}
_SENESCENT = {"senescent_mortality": 0.02}

_CHANGES: dict[str, dict[str, float]] = {
    "1": {},
    "2a": {"max_maturity_age": 10.0},
    "2b": {"min_mortality": 0.02, "max_mortality": 0.02},
    "2c": {"exponent": 3.0},
    "2d": {"min_mortality": 0.02},
    "3a": _3A,
    "3b": _3A | {"max_mortality": 0.034},
    "3c": _3C,
    "4ai": {"senescent_mortality": 0.05},
    "4aii": {"senescent_mortality": 0.05, "senescence_start": 23.0, "senescence_end": 33.0},
    "4bi": _3A | _SENESCENT,
    "4bii": _3A | _SENESCENT | {"senescence_start": 29.0, "senescence_end": 39.0},
    "4c": _3A | _SENESCENT | {"max_mortality": 0.0302},
    "4d": _3C | _SENESCENT | {"max_mortality": 0.028},
    "5a": _3C | {"max_pregnancy": 0.6},
    "6ai": _IDCR,
    "6aii": _JARPA,
    "6bi": _COMBINED | _IDCR,
    "6bii": _COMBINED | _JARPA,
    "7bi": _COMBINED | _IDCR | {"capacity_ratio": 1.5},
    "7bii": _COMBINED | _JARPA | {"capacity_ratio": 2.0},
}
VARIANTS: dict[str, dict[str, float]] = {
    name: _SURVEY | changes for name, changes in _CHANGES.items()
}
"""How each variant differs from the defaults of `Demography`, and its abundance target."""
PERIODS = ((1968, 1972), (1968, 1977), (1982, 1994))
"""The first five and ten years after whaling, and the years of the breeding-ground surveys."""


def humpback_variant(name: str) -> Demography:
    """One of the 21 models of west Australian humpbacks in Brandão and Butterworth (2011).

    Args:
        name: "1" for the reference case; or 2a to 2d, 3a to 3c, 4ai, 4aii, 4bi, 4bii, 4c, 4d, 5a,
            6ai, 6aii, 6bi, 6bii, 7bi or 7bii.

    Returns:
        The variant's rates, without the abundance that it was calibrated to.
    """
    check_choice("The variant", name, VARIANTS)
    changes = {key: value for key, value in VARIANTS[name].items() if key not in _SURVEY}
    return Demography(**changes)  # type: ignore[arg-type]
