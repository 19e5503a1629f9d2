"""The mixed model, on a grid or on rows, as a `Model` and as a member of a batch."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from natality.engine.batch.batcher import replicate_key
from natality.engine.cell_layouts import (
    AnyData,
    CellLayout,
    PackedLayout,
    RowLayout,
    gather,
    lay_out,
)
from natality.engine.crossed import Margins, MixedData, Parameters
from natality.engine.grouped import GroupedData
from natality.engine.laplace import solve
from natality.engine.laplace_mode import fixed_odds
from natality.engine.linalg import Scalar
from natality.engine.mixed import fit_holding, fit_mixed, fit_roughly
from natality.engine.mixed_fit import MixedFit
from natality.engine.mixed_search import cold_start
from natality.engine.newton import projector
from natality.engine.status import Status
from natality.errors import check_choice
from natality.fitting.hazard_posterior import COEFFICIENT_SD
from natality.fitting.intervals import Reporting
from natality.fitting.model import Model, ModelFit, estimates_as_fit, refit_model
from natality.fitting.replicates import (
    METHODS,
    Refit,
    resampled_weights,
    uniform_cells,
    uniform_grid,
)

# A resample seldom repeats a variance of zero, and a search leaves the boundary slowly.
_LEAST_START_VARIANCE = 0.05


class Mixed(Model):
    """Its parameters are `coefficients` and `variances`, and its data a grid or rows."""

    estimated: Bool[ArrayLike, " parameters"] | None = None
    """For each coefficient, and then each variance; by default all. The others are zero."""
    reporting: Reporting | None = None
    standard_errors: bool = eqx.field(static=True, default=True)

    _fit_has_derivatives: ClassVar[bool] = True

    def free(self, data: AnyData) -> Parameters:
        layout, _ = lay_out(data)
        free = jnp.ones(layout.parameter_count) if self.estimated is None else self.estimated
        return layout.split(layout.checked_parameters("free", free, bool))

    def bounds(self, data: AnyData) -> tuple[Parameters, Parameters]:
        infinity = jnp.asarray(jnp.inf)
        return Parameters(-infinity, jnp.zeros(())), Parameters(infinity, infinity)

    def start(self, data: AnyData) -> Parameters:
        layout, _ = lay_out(lax.stop_gradient(data))
        free = jnp.append(*self.free(data))
        return layout.split(jnp.where(free, cold_start(layout, free, *layout.pattern_counts()), 0))

    def log_likelihood(self, parameters: Parameters, data: AnyData) -> Scalar:
        value, _ = solve(jnp.append(*parameters), data)
        return value

    def log_prior(self, parameters: Parameters) -> Scalar:
        """That of `hazard_posterior`. A half-normal SD has a chi-squared variance."""
        coefficients, variances = parameters
        chi_squared = variances + jnp.log(jnp.where(variances > 0, variances, 1))
        return -(jnp.sum((coefficients / COEFFICIENT_SD) ** 2) + chi_squared.sum()) / 2

    def fit(self, data: AnyData, start: Parameters) -> ModelFit:
        """Its `info` is the `MixedFit`. A start with any NaN stands for none."""
        fit = fit_mixed(data, self.estimated, jnp.append(*start), self.standard_errors)
        estimates, free = Parameters(fit.coefficients, fit.variances), self.free(data)
        on_bound = jnp.append(
            jnp.zeros_like(free.coefficients), free.variances & (fit.variances == 0)
        )
        # Under separation the coefficients run off along one direction, which is flat too.
        runaway = lax.stop_gradient(jnp.append(fit.runaway, jnp.zeros_like(fit.variances)))
        flat = jnp.diag(on_bound.astype(float)) + projector(runaway[:, None])
        return ModelFit(estimates, fit.covariance, fit.log_likelihood, fit.status, flat, fit)

    def refit(self, data: AnyData, fit: ModelFit) -> ModelFit:
        return self.fit(data, _refit_start(fit.parameters, fit.status != Status.SEPARATED))

    def simulate(self, key: PRNGKeyArray, parameters: Parameters, data: AnyData) -> AnyData:
        """New effects and births on the same rows."""
        layout, valid = lay_out(data)
        if isinstance(layout, RowLayout):
            births = _simulate_rows(key, layout, jnp.append(*parameters))
        else:
            births = _simulate_cells(key, layout, *parameters)
        # Estimates that are not valid would simulate no births at all.
        valid &= jnp.isfinite(parameters.coefficients).all() & (parameters.variances >= 0).all()
        # With nothing observed, a fit's status says that the data were not valid.
        return replace(data, observed=jnp.asarray(data.observed, bool) & valid, outcome=births)

    def resample(self, key: PRNGKeyArray, data: AnyData) -> AnyData:
        """The units are the females."""
        layout, valid = lay_out(data)
        observed = jnp.asarray(data.observed, bool) & valid
        return replace(data, observed=observed, weight=resampled_weights(key, layout.weight))

    def quantities(self, parameters: Parameters, data: AnyData) -> dict[str, Array]:
        assert self.reporting is not None
        coefficients, variances = parameters
        # The root's slope at zero is infinite, and would spoil every other derivative.
        sd = jnp.where(variances == 0, 0, jnp.sqrt(jnp.where(variances == 0, 1, variances)))
        return self.reporting.quantities(coefficients, sd)


def _refit_start(estimates: Parameters, warm: Bool[ArrayLike, ""]) -> Parameters:
    """At the estimates if `warm`, and else no start."""
    variances = jnp.maximum(estimates.variances, _LEAST_START_VARIANCE)
    return Parameters(
        jnp.where(warm, estimates.coefficients, jnp.nan), jnp.where(warm, variances, jnp.nan)
    )


@jax.jit
def _simulate_cells(
    key: PRNGKeyArray, layout: CellLayout, coefficients: Array, variances: Array
) -> Bool[Array, "*cells"]:
    """The births are the same in either layout."""
    female_key, year_key, birth_key = jax.random.split(key, 3)
    years, females = layout.occasions, len(layout.weight)
    female_sd, year_sd = jnp.sqrt(variances)
    by_female, by_year = layout.by_cell(
        Margins(
            jnp.exp(female_sd * jax.random.normal(female_key, (females,))),
            jnp.exp(year_sd * jax.random.normal(year_key, (years,))),
        )
    )
    odds = fixed_odds(coefficients, layout) * by_female * by_year
    if isinstance(layout, PackedLayout):
        uniform = uniform_cells(birth_key, years, layout.levels[0], layout.subject)
    else:
        uniform = uniform_grid(birth_key, (years, females))
    return uniform * (1 + odds) < odds


def _simulate_rows(key: PRNGKeyArray, rows: RowLayout, flat: Array) -> Bool[Array, " rows"]:
    """Padding comes last, and does not change the draw."""
    female_key, level_key, birth_key = jax.random.split(key, 3)
    female, level = rows.zeros()
    normals = Margins(
        jax.random.normal(female_key, female.shape), jax.random.normal(level_key, level.shape)
    )
    effects = normals.scaled(jax.tree.map(jnp.sqrt, rows.variances(flat)))
    logit = gather(rows.design @ rows.split(flat).coefficients, rows.pattern) + rows.spread(effects)
    return jax.random.uniform(birth_key, logit.shape) < jax.nn.sigmoid(logit)


def _refit(
    key: PRNGKeyArray,
    data: AnyData,
    estimates: Parameters,
    free: Bool[ArrayLike, " parameters"] | None,
    warm: Bool[ArrayLike, ""],
    method: str,
) -> Refit:
    check_choice("method", method, METHODS)
    model = Mixed(None if free is None else jnp.asarray(free), standard_errors=False)
    status = jnp.where(warm, Status.CONVERGED, Status.SEPARATED)
    fit = replace(estimates_as_fit(estimates), status=status)
    refit = refit_model(key, model, data, fit, METHODS[method])
    return Refit(refit.parameters.coefficients, jnp.sqrt(refit.parameters.variances), refit.status)


def refit_mixed(
    key: PRNGKeyArray,
    data: MixedData,
    coefficients: Float[ArrayLike, " coefficients"],
    variances: Float[ArrayLike, " 2"],
    free: Bool[ArrayLike, " parameters"] | None = None,
    warm: Bool[ArrayLike, ""] = True,
    *,
    method: str = "parametric",
) -> Refit:
    """Fit the mixed model to one resample of `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_mixed` was given.
        coefficients: Its estimates, of shape (coefficients,).
        variances: Its female and year variances.
        free: Whether each coefficient, and then each variance, is estimated; by default all.
        warm: Whether to start from the estimates. A separated fit's are no start.
        method: "parametric" simulates new effects and births on the same rows. "females" draws
            females with replacement.

    Returns:
        The coefficients and SDs of this replicate, with a `status`.
    """
    estimates = Parameters(jnp.asarray(coefficients), jnp.asarray(variances))
    return _refit(key, data, estimates, free, warm, method)


def refit_grouped(
    key: PRNGKeyArray,
    data: GroupedData,
    coefficients: Float[ArrayLike, " coefficients"],
    variances: Float[ArrayLike, " variances"],
    free: Bool[ArrayLike, " parameters"] | None = None,
    warm: Bool[ArrayLike, ""] = True,
    *,
    method: str = "parametric",
) -> Refit:
    """Fit the mixed model with any random intercepts to one resample of `data`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        data: What `fit_grouped` was given.
        coefficients: Its estimates, of shape (coefficients,).
        variances: Its variances: the females', and then each other grouping's.
        free: Whether each coefficient, and then each variance, is estimated; by default all.
        warm: Whether to start from the estimates. A separated fit's are no start.
        method: "parametric" simulates new effects and births on the same rows. "females" draws
            females with replacement.

    Returns:
        The coefficients and SDs of this replicate, with a `status`.
    """
    estimates = Parameters(jnp.asarray(coefficients), jnp.asarray(variances))
    return _refit(key, data, estimates, free, warm, method)


class MixedProblem(NamedTuple):
    """A member of a batch: some data, and which of their submodels to fit."""

    data: AnyData
    free: Bool[ArrayLike, " parameters"]


def fit_problem(
    item: tuple[MixedProblem, Float[ArrayLike, " parameters"]], standard_errors: Bool[ArrayLike, ""]
) -> MixedFit:
    """With a value for each parameter that is not free, so that a profile shares the kernel."""
    (data, free), held = item
    return fit_holding(data, free, None, standard_errors, held)


def influence(item: tuple[MixedProblem, Reporting]) -> Float[Array, " females"]:
    """The interval's slope in each female's weight: about what it would lose without her."""
    (data, free), reporting = item

    def interval(weight: Array) -> Array:
        fit = fit_mixed(replace(data, weight=weight), free, standard_errors=False)
        return reporting.interval(fit.coefficients)

    return jax.grad(interval)(data.weight)


class Bootstrap(NamedTuple):
    """What all of a study's refits share."""

    problem: MixedProblem
    estimates: Parameters
    warm: Bool[ArrayLike, ""]
    seed: Int[ArrayLike, ""]
    exact: Int[ArrayLike, ""] | None
    """How many of the first replicates are fitted as accurately as the data were. None for all."""


def refit_roughly(
    index: Int[Array, ""], bootstrap: Bootstrap, *, method: str, single: bool
) -> Refit:
    """One replicate's refit, to the accuracy that percentiles of many refits need."""
    (data, free), estimates, warm, seed, exact = jax.tree.map(jnp.asarray, bootstrap)
    key, model = replicate_key(seed, index), Mixed(free)
    data = (
        model.resample(key, data) if method == "females" else model.simulate(key, estimates, data)
    )
    start, rough = (
        jnp.append(*_refit_start(estimates, warm)),
        None if exact is None else index >= exact,
    )
    (coefficients, variances), status = fit_roughly(data, free, start, rough, single)
    return Refit(coefficients, jnp.sqrt(variances), status)
