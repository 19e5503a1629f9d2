"""`infer`: estimates and limits of every kind for any `Model`, on one data set or a batch."""

import hashlib
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from natality.analyses.inference import posterior
from natality.analyses.inference.ranking import aic
from natality.analyses.inference.resampling import Draw, Resampled, as_draws, refits
from natality.analyses.inference.result import Inference
from natality.analyses.result import Estimate, Failure, Groups, Result
from natality.analyses.run import running
from natality.engine.batch.batcher import Batcher, Executor, Traceable, replicate_key, unstack
from natality.engine.batch.store import describe
from natality.engine.linalg import standard_error
from natality.engine.status import Status
from natality.errors import InputError, check_choice, listed
from natality.files import PathLike
from natality.fitting.model import (
    PRIOR_SD,
    Model,
    ModelFit,
    check_model,
    fit_model,
    interior,
    packing_of,
)
from natality.fitting.packing import as_floats, linearised
from natality.fitting.profile import ProfileLimits, packed_covariance, profile_all

_USUAL_DRAWS = {"profile": 0, "wald": 0, "parametric": 1000, "units": 1000, "posterior": 4000}
# A quantity that moves by this much of its standard error along a flat direction has none.
_DRIFTS = 0.02
# Learning the correlations of more parameters than this takes a longer warm-up than the sampler's.
_MOST_DENSE = 50


def infer(
    model: Model,
    data: Any,
    limits: str = "profile",
    draws: int | None = None,
    seed: int = 0,
    batched: bool = False,
    *,
    optimizer: Any = None,
    progress: bool = True,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    memory: int | str | None = None,
) -> Inference | Groups:
    """Fit any model, and give its quantities their 95% limits.

    Args:
        model: A `natality.fitting.Model` of your own, or one from `build_model`.
        data: Any tree of arrays, as the model's methods take it. A DataFrame becomes a dict of its
            columns.
        limits: profile (by the profile likelihood), wald (by the delta method), parametric (refits
            to data from the model's `simulate`), units (refits to those from its `resample`) or
            posterior (by NUTS, under its `log_prior`).
        draws: By default 1,000 refits, or 4,000 from a posterior.
        seed: The same seed gives the same draws.
        batched: Whether each array of `data` has a first axis of data sets, to be fitted apart.
        optimizer: Any of Optax's, in place of the model's search for the fit to the data.
        progress: Whether long work shows its progress on standard error.
        executor: A Dask client, or another executor, to run the batches.
        checkpoint: A folder in which finished chunks wait for an interrupted run to resume.
        memory: What one chunk of a batch may use, in bytes or as "16GB"; by default the device's.

    Returns:
        An `Inference`; or if `batched`, `Groups` of them.

    Raises:
        InputError: The model, the data or an option cannot be used.
        FitError: There is no valid fit. In a batch, that member gets a status instead.
    """
    arguments = dict(locals())
    check_model(model)
    check_choice("limits", limits, _USUAL_DRAWS)
    if draws and not _USUAL_DRAWS[limits]:
        raise InputError(f"{limits} limits take no draws. Leave draws out, or give other limits.")
    model, members = _as_arrays("model", model), _members(_as_arrays("data", data), batched)
    with jax.enable_x64():
        first = jax.tree.map(lambda leaf: leaf[0], members).whole()
        names = _element_names(model, first)
        # A checkpoint must not outlive a change to the user's code, which its name does not show.
        code = {"code": _code_digest(model, first)} if checkpoint else {}
    arguments |= code | {"model": type(model).__name__, "optimizer": optimizer and "Optax"}
    with running(arguments, sha256=_digest(model, members)) as run:
        draws = _USUAL_DRAWS[limits] if draws is None else int(draws)
        job = _Job(run.batcher, model, names, limits, draws, int(seed), keeps_draws=not batched)
        results = job.results(members, optimizer)
        if not batched:
            return run.finish(results[0])  # type: ignore[return-value]
        for place, result in enumerate(results):
            result.group = {"member": str(place)}
        return run.gather(results)


def _as_arrays(name: str, tree: Any) -> Any:
    """With NumPy arrays of double precision for arrays, columns and lists of numbers."""

    def is_numbers(node: Any) -> bool:
        return isinstance(node, list) and bool(node) and all(isinstance(x, Real) for x in node)

    def converted(path: Any, leaf: Any) -> Any:
        where = name + jax.tree_util.keystr(path)
        if isinstance(leaf, pd.DataFrame):
            return _as_arrays(where, dict(leaf.items()))
        if not (eqx.is_array(leaf) or isinstance(leaf, pd.Series | list)):
            return leaf
        array = np.asarray(leaf)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{where} does not hold numbers. Code it as numbers, or leave it out.")
        return array.astype(float) if array.dtype.kind == "f" else array

    return jax.tree.map_with_path(converted, tree, is_leaf=is_numbers)


def _members(data: Any, batched: bool) -> Traceable:
    """One data set is a batch of one."""
    members = Traceable.of(data)
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(members)}
    if not lengths:
        raise InputError("data holds no array.")
    if not batched:
        return jax.tree.map(lambda leaf: leaf[None], members)
    if len(lengths) > 1 or lengths & {(), (0,)}:
        shapes = [leaf.shape for leaf in jax.tree.leaves(members)]
        raise InputError(
            f"In a batch every array of data needs the same first axis, of data sets. Their shapes "
            f"are {listed(shapes)}."
        )
    return members


def _digest(*trees: Any) -> str:
    hashed = hashlib.sha256()
    for leaf in jax.tree.leaves(trees):
        hashed.update(leaf.tobytes() if eqx.is_array(leaf) else describe(leaf).encode())
    return hashed.hexdigest()


def _code_digest(model: Model, data: Any) -> str:
    """Of what the model's methods compute."""
    start, key, programs = as_floats(model.start(data)), jax.random.key(0), []
    for method in (
        lambda: model.log_likelihood(start, data),
        lambda: model.quantities(start, data),
        lambda: model.simulate(key, start, data),
        lambda: model.resample(key, data),
        lambda: model.log_prior(start),
    ):
        with suppress(InputError):  # The model lacks it.
            traced = jax.make_jaxpr(lambda method=method: eqx.filter(method(), eqx.is_array))()
            programs += [traced.jaxpr, [each for each in traced.consts if each is not key]]
    return _digest(start, programs)


def _element_names(model: Model, data: Any) -> dict[str, list[str]]:
    """For each quantity, in the model's own order, the names of its elements."""

    def quantities(data: Any) -> OrderedDict[str, Array]:
        found = model.quantities(as_floats(model.start(data)), data)
        if not (isinstance(found, dict) and found and all(isinstance(key, str) for key in found)):
            raise InputError(
                f"{type(model).__name__}.quantities must give a dict of arrays by name."
            )
        return OrderedDict((name, jnp.asarray(value)) for name, value in found.items())

    return {
        name: [name + str(list(index)) * bool(index) for index in np.ndindex(value.shape)]
        for name, value in eqx.filter_eval_shape(quantities, data).items()
    }


class _Fitted(NamedTuple):
    """A fit, and a vector with each element of its quantities."""

    fit: ModelFit
    estimates: Float[Array, " elements"]
    errors: Float[Array, " elements"]
    """NaN for one that is on a boundary or a ridge."""
    free: Int[Array, ""]
    """How many parameters are."""
    profile: ProfileLimits | None


def _fit(member: Traceable, held: Traceable, *, profile: bool, optimizer: Any) -> _Fitted:
    model, data = held.whole(), member.whole()
    fit = fit_model(model, data, optimizer=optimizer)

    def elements(parameters: Any) -> Float[Array, " elements"]:
        quantities = model.quantities(parameters, data).values()
        return jnp.concatenate([jnp.asarray(values, float).ravel() for values in quantities])

    estimates, gradients = linearised(elements, fit.parameters)
    errors = standard_error(gradients, fit.covariance)
    drifts = jnp.linalg.norm(gradients @ fit.flat, axis=1) > _DRIFTS * errors
    free = packing_of(model, data, fit.parameters).free.sum()
    profiled = profile_all(model, data, fit, elements) if profile else None
    return _Fitted(fit, estimates, jnp.where(drifts, jnp.nan, errors), free, profiled)


def _sample_chain(
    chain: Int[Array, ""], seed: Int[Array, ""], inputs: Traceable, *, draws: int
) -> tuple[Any, Array]:
    """Draws of the parameters, and whether each diverged.

    The sampler counts in standard errors from the fit, so that it need not learn the scales.
    """
    model, data, fit = inputs.whole()
    start = as_floats(model.start(data))
    packing = packing_of(model, data, start if fit is None else fit.parameters)
    if fit is None:
        centre, root = packing.pack(start), jnp.eye(len(packing.free))
    else:
        centre = packing.pack(interior(fit, start))
        root = jnp.linalg.cholesky(packed_covariance(fit, packing))

    def potential(scores: Array) -> Array:
        point = centre + root @ scores
        parameters = packing.unpack(point)
        # A parameter that is not free gets a standard normal, which touches nothing else.
        volume = jnp.where(packing.free, packing.log_slopes(point), -(scores**2) / 2).sum()
        density = model.log_likelihood(parameters, data) + model.log_prior(parameters) + volume
        return jnp.where(jnp.isnan(density), jnp.inf, -density)

    scatter_key, chain_key = jax.random.split(replicate_key(seed, chain))
    scores = jax.random.normal(scatter_key, centre.shape)
    scores = jnp.where(jnp.isfinite(potential(scores)), scores, 0)
    dense = len(centre) * (len(centre) <= _MOST_DENSE)
    sampled = posterior.run_chain(potential, scores, chain_key, draws, dense)
    parameters = jax.vmap(lambda scores: packing.unpack(centre + root @ scores))(sampled.points)
    return parameters, sampled.diverged


@dataclass(frozen=True)
class _Job:
    """One call of `infer`."""

    batcher: Batcher
    model: Model
    names: dict[str, list[str]]
    limits: str
    draws: int
    seed: int
    keeps_draws: bool

    @property
    def elements(self) -> list[str]:
        return [element for elements in self.names.values() for element in elements]

    def results(self, members: Traceable, optimizer: Any) -> list[Result]:
        options: dict = {"profile": self.limits == "profile", "optimizer": optimizer}
        try:
            found = self.batcher.map(
                _fit, members, Traceable.of(self.model), label="Fitting", **options
            )
        except InputError:
            # A model may refuse to be maximised. Any other mistake is met again by the sampler.
            if self.limits != "posterior":
                raise
            return [self._from_posterior(member.whole(), None) for member in unstack(members)]
        pairs = zip(unstack(members), unstack(found), strict=True)
        return [self._result(member.whole(), fitted) for member, fitted in pairs]

    def _result(self, data: Any, fitted: _Fitted) -> Result:
        status = Status(int(fitted.fit.status))
        if self.limits == "posterior" and status != Status.INVALID_DATA:
            # A prior may hold what the likelihood alone does not.
            return self._from_posterior(data, fitted if status.usable else None)
        if not status.usable:
            cause = _NOT_FINITE if status == Status.INVALID_DATA else status.message
            return Failure(status=status, error=f"{type(self.model).__name__} has no fit. {cause}")
        result = self._with_wald_limits(fitted)
        if status == Status.SINGULAR:
            result.warnings.append(self._boundary_warning(fitted.fit))
        if fitted.profile is not None:
            self._add_profile(result, fitted.profile)
        elif self.limits != "wald":
            result.quantities = {
                name: Estimate(q.estimate) for name, q in result.quantities.items()
            }
            if self.draws:
                options: dict = {"draws": self.draws, "seed": self.seed}
                drawn = refits(self.batcher, self.model, data, fitted.fit, self.limits, **options)
                self._add_percentiles(result, drawn)
        return result

    def _with_wald_limits(self, fitted: _Fitted) -> Inference:
        fit, estimates = fitted.fit, map(Estimate.wald, fitted.estimates, fitted.errors)
        return Inference(
            status=Status(int(fit.status)),
            model=type(self.model).__name__,
            quantities=dict(zip(self.elements, estimates, strict=True)),
            limits_method=self.limits,
            parameters=int(fitted.free),
            log_likelihood=float(fit.log_likelihood),
            aic=float(aic(fit.log_likelihood, fitted.free)),
        )

    def _boundary_warning(self, fit: ModelFit) -> str:
        flat = np.compress(np.diag(fit.flat) > _DRIFTS**2, _parameter_names(fit.parameters))
        remedy = (
            "" if self.limits == "profile" else " These limits may be too narrow: use a profile."
        )
        return (
            "On a boundary, or not separated by the data, and so without a standard error: "
            f"{listed(flat.tolist()) or 'a parameter'}.{remedy}"
        )

    def _add_profile(self, result: Inference, profile: ProfileLimits) -> None:
        ends = np.column_stack([profile.lower, profile.upper])
        for name, pair in zip(self.elements, ends.tolist(), strict=True):
            lower, upper = (end if np.isfinite(end) else None for end in pair)
            result.quantities[name] = replace(result.quantities[name], lower=lower, upper=upper)
        defined = np.isfinite([quantity.estimate for quantity in result.quantities.values()])
        for marked, words in (
            (np.isinf(ends).any(axis=1), "The likelihood sets no limit, on one side or both, to"),
            (profile.status == Status.NOT_CONVERGED, "The search failed to find a limit of"),
            (profile.status == Status.NOT_IDENTIFIED, "No slope in the parameters gives limits to"),
        ):
            if names := np.compress(marked & defined, self.elements).tolist():
                result.warnings.append(f"{words} {listed(names)}.")

    def _add_percentiles(self, result: Inference, drawn: Resampled[Draw]) -> None:
        arrays = (drawn.replicates.quantities[name] for name in self.names)
        columns = np.hstack([values.reshape(len(drawn.status), -1) for values in arrays]).T * 1.0
        result.bootstrap = drawn.counts
        result.warnings += drawn.warnings
        for name, values in zip(self.elements, columns[:, drawn.good], strict=True):
            estimate, finite = result.quantities[name].estimate, values[np.isfinite(values)]
            if self.limits == "posterior" and len(finite):
                estimate = np.median(finite)
            result.quantities[name] = Estimate.percentile(estimate, finite)
            if np.isfinite(estimate) and len(finite) < len(values):
                lost = len(values) - len(finite)
                result.warnings.append(
                    f"{lost:,} draws of {name} are not finite, and are left out."
                )
        if self.keeps_draws:
            result.draws = drawn.table(dict(zip(self.elements, columns, strict=True)))

    def _from_posterior(self, data: Any, fitted: _Fitted | None) -> Result:
        length, model = posterior.chain_length(self.draws), self.model
        by_chain, diverged = self.batcher.map(
            _sample_chain,
            np.arange(posterior.CHAINS),
            self.seed,
            Traceable.of((model, data, fitted and fitted.fit)),
            draws=length,
            label="Sampling chains",
        )
        points = np.dstack(
            [leaf.reshape(*diverged.shape, -1) for leaf in jax.tree.leaves(by_chain)]
        )
        moves = np.ptp(points, axis=(0, 1)) > 0
        if not moves.any():
            error = f"{type(model).__name__} has no posterior: no chain could leave its start."
            return Failure(status=Status.NOT_CONVERGED, error=error)
        result = Inference(
            model=type(model).__name__,
            quantities=dict.fromkeys(self.elements, Estimate(np.nan)),
            limits_method=self.limits,
            parameters=int(moves.sum()),
            log_likelihood=fitted and float(fitted.fit.log_likelihood),
            aic=fitted and float(aic(fitted.fit.log_likelihood, fitted.free)),
            diagnostics=posterior.diagnose(points[..., moves], diverged),
        )
        pooled = jax.tree.map(np.concatenate, by_chain)
        self._add_percentiles(result, as_draws(self.batcher, model, data, pooled, "posterior"))
        if result.draws is not None:
            chain = np.repeat(np.arange(posterior.CHAINS), length)
            result.draws = result.draws.assign(chain=chain, diverging=diverged.ravel())
        assert result.diagnostics is not None
        result.warnings += posterior.doubts(result.diagnostics)
        if type(model).log_prior is Model.log_prior:
            _note_default_prior(
                result, points, _parameter_names(jax.tree.map(lambda x: x[0], pooled))
            )
        return result


_NOT_FINITE = "Its log-likelihood is not finite: check the data, and the model's start."


def _parameter_names(parameters: Any) -> list[str]:
    return [
        name + str(list(index)) * bool(index)
        for name, leaf in Model().quantities(parameters, None).items()
        for index in np.ndindex(np.shape(leaf))
    ]


def _note_default_prior(result: Inference, points: np.ndarray, names: list[str]) -> None:
    """It pulls a mean m by about m s^2 / 10^2, for a posterior SD s. Half of s is too much."""
    result.assumptions.append(
        f"Each parameter has a normal prior about 0, with an SD of {PRIOR_SD:g}."
    )
    mean, sd = points.mean(axis=(0, 1)), points.std(axis=(0, 1))
    if pulled := np.compress(
        (np.abs(mean) * sd > PRIOR_SD**2 / 2) | (sd > PRIOR_SD / 2), names
    ).tolist():
        result.warnings.append(
            f"The default prior is not wide for {listed(pulled)}, and shapes the answer. Give the "
            "model a log_prior."
        )
