"""`Model`, and what gives any model a fit, its derivatives and a bootstrap."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Int, PRNGKeyArray

from natality.engine import newton
from natality.engine.implicit import constant, implicit_maximum
from natality.engine.linalg import Matrix, Scalar, Vector, require_float64
from natality.engine.status import Status, invalid_unless
from natality.errors import InputError, check_choice
from natality.fitting.packing import Packing, as_floats

PRIOR_SD = 10.0
"""Of the default prior on each parameter. It is wide for a logit or a logarithm."""


class ModelFit(eqx.Module):
    """A fitted `Model`. Read `status` before anything else."""

    parameters: Any
    """The estimates, as the tree that the model's `start` gives."""
    covariance: Matrix
    """Of the estimates, in the order of `jax.flatten_util.ravel_pytree`, with the flat directions
    held fixed. It is zero for a parameter that is not free, and it has no derivative."""
    log_likelihood: Scalar
    """At the estimates."""
    status: Int[Array, ""]
    """A code of `Status`. It is `SINGULAR` on a boundary or a ridge."""
    flat: Matrix
    """Projects onto the directions in which an estimate has no standard error: towards a boundary,
    or along a ridge of parameters that the data cannot separate."""
    info: Any = None
    """Whatever else a tuned search found."""


class Model(eqx.Module):
    """What is particular to one model. Write `start` and `log_likelihood`; the rest is optional.

    Parameters are any tree of floats, and data any tree of arrays. A model's own arrays are its
    fields, in which a fit can be differentiated. Each method must work under `jit`.
    """

    _fit_has_derivatives: ClassVar[bool] = False
    """Whether `fit` is already differentiated implicitly, in a way that suits the model."""

    def start(self, data: Any) -> Any:
        """The parameters from which a search begins.

        Args:
            data: One data set.
        """
        raise _lacking(self, "start", "every fit")

    def log_likelihood(self, parameters: Any, data: Any) -> Scalar:
        """One number. NaN or minus infinity marks what is impossible.

        Args:
            parameters: A tree like that of `start`.
            data: One data set.
        """
        raise _lacking(self, "log_likelihood", "every fit")

    def quantities(self, parameters: Any, data: Any) -> dict[str, Array]:
        """The arrays to report, by name. By default they are the parameters.

        Args:
            parameters: A tree like that of `start`.
            data: One data set.
        """
        return {
            jax.tree_util.keystr(path, simple=True, separator=".") or "parameters": leaf
            for path, leaf in jax.tree.leaves_with_path(parameters)
        }

    def simulate(self, key: PRNGKeyArray, parameters: Any, data: Any) -> Any:
        """New data from the model, for parametric refits.

        Args:
            key: A JAX random key.
            parameters: Those to simulate from.
            data: The real data, whose design the new ones keep.
        """
        raise _lacking(self, "simulate", "a parametric refit")

    def resample(self, key: PRNGKeyArray, data: Any) -> Any:
        """New data, by drawing their units with replacement.

        Args:
            key: A JAX random key.
            data: The real data.
        """
        raise _lacking(self, "resample", "a refit to units drawn with replacement")

    def log_prior(self, parameters: Any) -> Scalar:
        """For a posterior, up to a constant. By default each is normal about 0, with an SD of 10.

        Args:
            parameters: A tree like that of `start`.
        """
        values, _ = ravel_pytree(parameters)
        return -values @ values / (2 * PRIOR_SD**2)

    def free(self, data: Any) -> Any:
        """Which parameters are estimated, as a tree of booleans like theirs. By default all are.

        The others keep their start, so that data padded to one shape can share a compilation.

        Args:
            data: One data set.
        """

    def bounds(self, data: Any) -> tuple[Any, Any] | None:
        """The least and the greatest parameters, as two trees. By default there are no bounds.

        Args:
            data: One data set.
        """

    def fit(self, data: Any, start: Any) -> Any:
        """A tuned search, in place of the general one, which is Newton's.

        Return the estimates, whose covariance and status are then worked out; or a `ModelFit`.

        Args:
            data: One data set.
            start: The parameters to begin from.
        """
        return _judged(self, data, start, newton.newton_search)

    def refit(self, data: Any, fit: ModelFit) -> Any:
        """A tuned search for one replicate, which returns as `fit` does. By default it is `fit`.

        Args:
            data: The replicate's.
            fit: The fit to the real data, which is near.
        """
        return self.fit(data, interior(fit, as_floats(self.start(data))))


def _lacking(model: Model, method: str, purpose: str) -> InputError:
    return InputError(f"{type(model).__name__} has no method {method}, which {purpose} needs.")


def interior(fit: ModelFit, start: Any) -> Any:
    """The estimates, but `start` in the flat directions: a search on a plateau would stay there."""
    (estimates, unravel), (first, _) = ravel_pytree(fit.parameters), ravel_pytree(start)
    return unravel(estimates + fit.flat @ (first - estimates))


def packing_of(model: Model, data: Any, parameters: Any) -> Packing:
    return Packing(parameters, model.free(data), model.bounds(data))


def _judged(model: Model, data: Any, start: Any, search: Callable[..., Vector]) -> ModelFit:
    """Search on the unbounded scale, and bring the verdict back to the parameters' own."""
    packing = packing_of(model, data, start)

    def objective(point: Vector) -> Scalar:
        value = model.log_likelihood(packing.unpack(point), data)
        if jnp.shape(value):
            raise InputError(
                f"{type(model).__name__}.log_likelihood gives the shape {jnp.shape(value)}. It "
                "must give one number: sum it."
            )
        return -value

    end = search(objective, packing.pack(start), packing.free)
    verdict = newton.judge(objective, end, packing.free)
    slopes = packing.slopes(verdict.point)
    return ModelFit(
        parameters=packing.unpack(verdict.point),
        covariance=verdict.covariance * jnp.outer(slopes, slopes),
        log_likelihood=-verdict.value,
        status=verdict.status,
        flat=newton.projector(slopes[:, None] * verdict.flat),
    )


class _Likelihood(eqx.Module):
    """The log-likelihood of flattened parameters, as a tree that holds all it depends on."""

    model: Model
    data: Any
    like: Any

    def __call__(self, point: Vector) -> Scalar:
        _, unravel = ravel_pytree(self.like)
        return self.model.log_likelihood(unravel(point), self.data)


def _solved(
    model: Model, data: Any, search: Callable[[Model, Any], Any], has_derivatives: bool
) -> ModelFit:
    """What `search(model, data)` finds, as a fit with implicit derivatives."""
    if has_derivatives:
        return search(model, data)
    fixed_model, fixed_data = constant((model, data))
    fit = search(fixed_model, fixed_data)
    if not isinstance(fit, ModelFit):
        fit = _judged(fixed_model, fixed_data, as_floats(fit), lambda _, point, free: point)
    estimates, unravel = ravel_pytree(fit.parameters)
    held = fit.flat + jnp.diag(~Packing(fit.parameters, model.free(data)).free)
    estimates, log_likelihood = implicit_maximum(
        _Likelihood(model, data, fit.parameters), estimates, fit.log_likelihood, held
    )
    return replace(fit, parameters=unravel(estimates), log_likelihood=log_likelihood)


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        remedy = "Give an instance of it" if isinstance(model, type) else "Subclass that"
        raise InputError(f"The model must be a natality.fitting.Model, not {model!r}. {remedy}.")


@eqx.filter_jit
def fit_model(model: Model, data: Any, start: Any = None, optimizer: Any = None) -> ModelFit:
    """Fit any model by maximum likelihood.

    It needs 64-bit floats, and works under `jit` and `vmap`. The estimates and the log-likelihood
    have implicit derivatives in the data and in the model's arrays.

    Args:
        model: A `Model` of your own, or one from `natality.build_model`.
        data: One data set, as the model's methods take it.
        start: The parameters to begin from; by default the model's.
        optimizer: Any of Optax's, such as `optax.lbfgs()`, in place of the model's search. It runs
            until it has converged, or for 20,000 steps.

    Returns:
        The estimates with their covariance, and a `status`. That is `INVALID_DATA` if the
        log-likelihood is not finite at the start.
    """
    require_float64("fit_model")
    check_model(model)

    def search(model: Model, data: Any) -> Any:
        first = constant(as_floats(model.start(data) if start is None else start))
        if optimizer is None:
            return model.fit(data, first)
        _, unravel = ravel_pytree(first)
        return _judged(model, data, first, partial(newton.optax_search, optimizer, unravel))

    return _solved(model, data, search, model._fit_has_derivatives and optimizer is None)


@eqx.filter_jit
def refit_model(
    key: PRNGKeyArray, model: Model, data: Any, fit: ModelFit, method: str = "parametric"
) -> ModelFit:
    """Fit any model to one replicate of its bootstrap. It works under `jit` and `vmap`.

    Args:
        key: The replicate's random key, such as `replicate_key(seed, index)`.
        model: What `fit_model` was given.
        data: The data that it was given.
        fit: What it returned.
        method: "parametric" calls the model's `simulate`, and "units" its `resample`.

    Returns:
        The fit to this replicate, with a `status`.
    """
    require_float64("refit_model")
    check_model(model)
    check_choice("method", method, ("parametric", "units"))
    if method == "units":
        drawn = model.resample(key, data)
    else:
        drawn = model.simulate(key, fit.parameters, data)
    refit = _solved(
        model,
        drawn,
        lambda model, data: model.refit(data, constant(fit)),
        model._fit_has_derivatives,
    )
    return replace(refit, status=invalid_unless(fit.status != Status.INVALID_DATA, refit.status))


def estimates_as_fit(parameters: Any) -> ModelFit:
    """For `refit_model`, where the estimates alone are at hand and the model needs no more."""
    size = sum(np.size(leaf) for leaf in jax.tree.leaves(parameters))
    nothing: Any = np.zeros((size, size))
    unknown, valid = cast(Array, np.array(np.nan)), cast(Array, np.int32(Status.CONVERGED))
    return ModelFit(parameters, nothing, unknown, valid, flat=nothing)
