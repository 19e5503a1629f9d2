"""Uncertain inputs to a projection: the abundance estimate, fitted fecundity and survival."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from natality.analyses.fecundity import fitted_fecundity
from natality.analyses.projection.kernels import LANES, Outcome, Scenario, solve
from natality.analyses.projection.parameters import as_number
from natality.engine.batch import Batcher, replicate_key
from natality.engine.status import Status
from natality.errors import InputError
from natality.models.projection import is_consistent

_BALANCED = {"calf_mortality", "min_pregnancy"}


class Spread(NamedTuple):
    """The SDs of the log target and of survival, and fecundity's draws by row, if any."""

    log_target: Any
    survival: Any
    fecundity: Any


@dataclass(frozen=True)
class Sources:
    """The user's estimates, with their uncertainty."""

    cv: float
    fecundity: Any
    survival: float | None
    survival_se: float

    def assumptions(self, given: dict[str, Any]) -> list[str]:
        notes = []
        if self.survival_se and self.survival is None:
            raise InputError("--survival-se needs --survival.")
        if self.survival is not None and given.keys() & {
            "min_mortality",
            "max_mortality",
            "survival_by_age",
        }:
            raise InputError("--survival replaces the mortalities. Give one or the other.")
        if given.keys() >= _BALANCED:
            raise InputError(
                "Give calf_mortality or min_pregnancy; the equilibrium sets the other."
            )
        if self.fecundity is not None:
            notes.append(
                "The fitted fecundity counts calves of both sexes, of which female_share are "
                "daughters, and is taken as the rate of an uncrowded population."
            )
        if self.fecundity is not None and getattr(self.fecundity, "draws", None) is None:
            notes.append("That fit holds no draws, so the limits leave out its uncertainty.")
        if self.survival is not None and not given.keys() & _BALANCED:
            notes.append("Calves survive as well as adults. If they do not, set calf_mortality.")
        return notes

    def apply(self, settings: dict[str, Any]) -> tuple[dict[str, Any], Spread]:
        """Settings at the estimates, which are read as the rates of an empty population."""
        settings, draws = dict(settings), None
        if self.survival is not None:
            settings["min_mortality"] = settings["max_mortality"] = -np.log(self.survival)
            if not settings.keys() & _BALANCED:
                settings["calf_mortality"] = settings["min_mortality"]
        if self.fecundity is not None:
            ages = np.arange(1.0, as_number("max_age", settings.get("max_age", 100), 2, 300) + 1)
            name, estimate, draws = fitted_fecundity(self.fecundity, ages)
            settings[name] = estimate
        return settings, Spread(np.sqrt(np.log1p(self.cv**2)), float(self.survival_se), draws)


def _drawn(
    index: Array,
    seed: Array,
    scenario: Scenario,
    spread: Spread,
    periods: Array,
    *,
    calibrated: bool,
) -> Outcome:
    noise_key, choice_key = jax.random.split(replicate_key(seed, index))
    noise, model = jax.random.normal(noise_key, (2,)), scenario.model
    # Lognormal mortality keeps survival under one, with about the standard error asked for.
    relative = (
        spread.survival * jnp.exp(model.min_mortality) / jnp.maximum(model.min_mortality, 1e-12)
    )
    extra = model.min_mortality * jnp.expm1(jnp.sqrt(jnp.log1p(relative**2)) * noise[1])
    model = replace(
        model, min_mortality=model.min_mortality + extra, max_mortality=model.max_mortality + extra
    )
    if model.calf_mortality is not None:
        model = replace(model, calf_mortality=model.calf_mortality + extra)
    if spread.fecundity is not None:
        fecundity: Any = jax.random.choice(choice_key, spread.fecundity)
        model = replace(
            model, **{"fecundity_by_age" if fecundity.ndim else "max_pregnancy": fecundity}
        )
    drawn = scenario._replace(
        model=model, anchor=scenario.anchor * jnp.exp(spread.log_target * noise[0])
    )
    outcome = solve(drawn, periods, calibrated=calibrated)
    return outcome._replace(
        spare=None, status=jnp.where(is_consistent(model), outcome.status, Status.INVALID_DATA)
    )


def draw_outcomes(
    batcher: Batcher,
    scenario: Scenario,
    spread: Spread,
    periods: np.ndarray,
    calibrated: bool,
    draws: int,
    seed: int,
) -> Outcome | None:
    """Solve the scenario again for each draw, if anything is uncertain."""
    if not draws or not (spread.log_target or spread.survival or spread.fecundity is not None):
        return None
    return batcher.map(
        _drawn,
        np.arange(draws),
        seed,
        scenario,
        spread,
        periods,
        calibrated=calibrated,
        label="Recalibrating",
        lanes=LANES,
        footprint=2**15,
    )
