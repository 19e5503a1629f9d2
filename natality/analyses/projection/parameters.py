"""From a variant's name and the user's settings to a checked `Demography`."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from natality.errors import InputError, check_choice, check_range
from natality.models.demography import Demography, equilibrium
from natality.models.humpback import VARIANTS

MAX_AGE = 300
_AGE, _RATE, _YEAR = (0.0, MAX_AGE), (0.0, 10.0), (-10_000, 10_000)
RANGES: dict[str, tuple[float, float]] = {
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
ABUNDANCES: dict[str, tuple[float, float]] = {
    "carrying_capacity": (1, 1e12),
    "target": (1, 1e12),
    "target_year": _YEAR,
}
_BY_AGE = {"fecundity_by_age": 100.0, "survival_by_age": 1.0}
_ORDERED = [(f"min_{name}", f"max_{name}") for name in ("maturity_age", "mortality")] + [
    ("senescence_start", "senescence_end"),
    ("capacity_start", "capacity_end"),
]
MODEL_KEYS = (*RANGES, *_BY_AGE, "max_age")


def check_keys(given: Collection[str], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            near = difflib.get_close_matches(key, known, 1)
            hint = f"Did you mean {near[0]}?" if near else f"The keys are: {', '.join(known)}."
            raise InputError(f'{where} has an unknown key "{key}". {hint}')


def as_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f'{name} is "{value}", which is not a number.') from None
    check_range(name, number, low, high, whole)
    return number


def _by_age(name: str, value: Any, max_age: int) -> np.ndarray:
    """Values from age 1, of which the last holds for all later ages."""
    parts = value.strip("[]").split(",") if isinstance(value, str) else np.ravel(value)
    values = [
        as_number(f"{name} at age {age + 1}", part, 0, _BY_AGE[name])
        for age, part in enumerate(parts)
    ]
    if not 0 < len(values) <= max_age:
        raise InputError(
            f"{name} has {len(values)} values, and max_age is {max_age}. Give one for each age "
            "from 1."
        )
    return np.pad(values, (0, max_age - len(values)), "edge")


def merged_settings(variant: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    check_choice("--variant", variant, list(VARIANTS))
    check_keys(parameters, [*MODEL_KEYS, *ABUNDANCES], "The parameter list")
    return VARIANTS[variant] | dict(parameters)


def build_model(settings: Mapping[str, Any]) -> Demography:
    """Each value is checked alone. Every leaf is an array, so that models stack."""
    max_age = int(as_number("max_age", settings.get("max_age", 100), 2, MAX_AGE, whole=True))
    values: dict[str, Any] = {
        name: as_number(name, settings[name], *RANGES[name]) for name in RANGES if name in settings
    }
    values |= {name: _by_age(name, settings[name], max_age) for name in _BY_AGE if name in settings}
    model = jax.tree.map(
        lambda leaf: np.asarray(leaf, float), Demography(max_age=max_age, **values)
    )
    if "survival_by_age" in values and "max_mortality" not in settings:
        model = replace(model, max_mortality=model.min_mortality)
    return model


def check_model(model: Demography) -> None:
    """Refuse values that contradict one another."""
    for low, high in _ORDERED:
        if getattr(model, low) > getattr(model, high):
            raise InputError(
                f"{low} ({getattr(model, low):g}) exceeds {high} ({getattr(model, high):g}). Set "
                "both."
            )
    if model.first_capture_age > model.max_age:
        raise InputError(
            f"first_capture_age ({model.first_capture_age:g}) exceeds max_age ({model.max_age})."
        )
    _, calf, yearling, pregnancy = jax.device_get(jax.jit(equilibrium)(model))
    if not np.isfinite(calf + pregnancy):
        raise InputError(
            "No animal lives to breed at carrying capacity. Lower the age of maturity, or raise "
            "max_age."
        )
    if calf < yearling - 1e-12:
        cause = (
            "calf_mortality is"
            if model.calf_mortality is not None
            else "Balancing births and deaths at carrying capacity needs a calf mortality of"
        )
        remedy = (
            "Raise it"
            if model.calf_mortality is not None
            else "Raise min_pregnancy, or lower max_mortality or max_maturity_age"
        )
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
    unregulated = (
        model.min_mortality == model.max_mortality
        and model.min_maturity_age == model.max_maturity_age
    )
    if unregulated and pregnancy == model.max_pregnancy:
        raise InputError(
            "No rate depends on density, so there is no carrying capacity. Lower min_pregnancy."
        )
