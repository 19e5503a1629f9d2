"""From a variant's name and the user's settings to a checked `Demography`."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from natality.errors import InputError, check_choice
from natality.models.demography import Demography, equilibrium
from natality.models.humpback import VARIANTS
from natality.models.projection import SAME_MORTALITY
from natality.tables.settings import as_number, check_keys

Settings = Mapping[str, Any]
"""Parameters by name, as the user gave them: numbers, text or lists."""
Range = tuple[float, float]

# The ranges are wide enough for any mammal. They are there to catch slips and wrong units.
MAX_AGE = 300
_AGE, _RATE, _YEAR = (0.0, MAX_AGE), (0.0, 10.0), (-10_000, 10_000)
RANGES: dict[str, Range] = {
    "max_pregnancy": (1e-6, 100),
    "min_pregnancy": (1e-6, 100),
    "min_maturity_age": _AGE,
    "max_maturity_age": _AGE,
    "min_mortality": _RATE,
    "max_mortality": _RATE,
    "exponent": (0.01, 100),
    "senescent_mortality": _RATE,
    "senescence_start": _AGE,
    "senescence_end": _AGE,
    "first_capture_age": (1, MAX_AGE),
    "capacity_ratio": (0.001, 1000),
    "capacity_start": _YEAR,
    "capacity_end": _YEAR,
    "female_share": (0.001, 1),
    "calf_mortality": _RATE,
}
"""The model's scalar parameters."""
ABUNDANCES: dict[str, Range] = {
    "carrying_capacity": (1, 1e12),
    "target": (1, 1e12),
    "target_year": _YEAR,
}
"""The settings that give the population its scale."""
_LARGEST_BY_AGE = {"fecundity_by_age": 100.0, "survival_by_age": 1.0}
_ORDERED = (
    ("min_maturity_age", "max_maturity_age"),
    ("min_mortality", "max_mortality"),
    ("senescence_start", "senescence_end"),
    ("capacity_start", "capacity_end"),
)
MODEL_KEYS = (*RANGES, *_LARGEST_BY_AGE, "max_age")


def merged_settings(variant: str, parameters: Settings) -> Settings:
    """The variant's settings, overridden by the user's."""
    check_choice("--variant", variant, VARIANTS)
    check_keys(parameters, [*MODEL_KEYS, *ABUNDANCES], "The parameter list")
    return {**VARIANTS[variant], **parameters}


def read_max_age(settings: Settings) -> int:
    given = settings.get("max_age", Demography.max_age)
    return int(as_number("max_age", given, 2, MAX_AGE, whole=True))


def _by_age(name: str, given: Any, max_age: int) -> np.ndarray:
    """Values from age 1, of which the last holds for all later ages."""
    parts = given.strip("[]").split(",") if isinstance(given, str) else np.ravel(given)
    values = [
        as_number(f"{name} at age {age}", part, 0, _LARGEST_BY_AGE[name])
        for age, part in enumerate(parts, start=1)
    ]
    if not 0 < len(values) <= max_age:
        raise InputError(
            f"{name} has {len(values)} values, and max_age is {max_age}. Give one for each age "
            "from 1."
        )
    return np.pad(values, (0, max_age - len(values)), "edge")


def build_model(settings: Settings) -> Demography:
    """Each value is checked alone. Every leaf is an array, so that models stack."""
    max_age = read_max_age(settings)
    values: dict[str, Any] = {}
    for name, (low, high) in RANGES.items():
        if name in settings:
            values[name] = as_number(name, settings[name], low, high)
    for name in _LARGEST_BY_AGE:
        if name in settings:
            values[name] = _by_age(name, settings[name], max_age)
    if "survival_by_age" in values:
        # Unless the user says otherwise, crowding adds nothing to a schedule of survival.
        values.setdefault("max_mortality", values.get("min_mortality", Demography.min_mortality))
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), Demography(max_age=max_age, **values))


def check_model(model: Demography) -> None:
    """Refuse values that contradict one another."""
    for lesser, greater in _ORDERED:
        low, high = getattr(model, lesser), getattr(model, greater)
        if low > high:
            raise InputError(f"{lesser} ({low:g}) exceeds {greater} ({high:g}). Set both.")
    if model.first_capture_age > model.max_age:
        raise InputError(
            f"first_capture_age ({model.first_capture_age:g}) exceeds max_age ({model.max_age})."
        )
    _check_balance(model)


def _check_balance(model: Demography) -> None:
    """What `is_consistent` asks of the equilibrium, with the remedy for each fault."""
    balance = jax.device_get(jax.jit(equilibrium)(model))
    calf, yearling = balance.calf_mortality, balance.yearling_mortality
    pregnancy = balance.min_pregnancy
    if not np.isfinite(calf + pregnancy):
        raise InputError(
            "No animal lives to breed at carrying capacity. Lower the age of maturity, or raise "
            "max_age."
        )
    if calf < yearling - SAME_MORTALITY:
        cause, remedy = "calf_mortality is", "Raise it"
        if model.calf_mortality is None:
            cause = "Balancing births and deaths at carrying capacity needs a calf mortality of"
            remedy = "Raise min_pregnancy, or lower max_mortality or max_maturity_age"
        raise InputError(
            f"{cause} M0 = {calf:.4f}, below the yearlings' M1 = {yearling:.4f}. M0 must be at "
            f"least M1. {remedy}."
        )
    if pregnancy > model.max_pregnancy:
        raise InputError(
            f"The pregnancy rate at carrying capacity ({pregnancy:.3f}) exceeds max_pregnancy "
            f"({model.max_pregnancy:.3f}), so the population cannot grow. Raise fecundity or "
            "survival."
        )
    if (
        pregnancy == model.max_pregnancy
        and model.min_mortality == model.max_mortality
        and model.min_maturity_age == model.max_maturity_age
    ):
        raise InputError(
            "No rate depends on density, so there is no carrying capacity. Lower min_pregnancy."
        )
