"""Maximum likelihood for a hidden Markov model of the user's own making."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from natality.engine.implicit import implicit_maximum, without_derivatives
from natality.engine.linalg import Scalar, Vector, check_shape, require_float64
from natality.engine.markov import EventHistories, HiddenMarkov, complete, markov_log_likelihood
from natality.engine.multistart import Optimum, maximize, scattered

# Half of all starts can end at a lower optimum. Then this many all do once in a million fits.
_STARTS = 20
# On the logit scale, which scatters a probability of a half between about 0.05 and 0.95.
_SPREAD = 1.5


def _pooled(histories: EventHistories) -> EventHistories:
    """Equal histories as one with their total count. Traced ones cannot change their number."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(histories)):
        return histories
    with jax.ensure_compile_time_eval():
        events, first, count = map(np.asarray, complete(histories))
    _, example, alike = np.unique(
        np.vstack([events, first, count < 0]), axis=1, return_index=True, return_inverse=True
    )
    return EventHistories(events[:, example], first[example], np.bincount(alike.ravel(), count))


def fit_markov(
    build: Callable[[Vector], HiddenMarkov | Sequence[HiddenMarkov]],
    start: Float[ArrayLike, " parameters"],
    histories: EventHistories | Sequence[EventHistories],
    *,
    starts: int = _STARTS,
    seed: Int[ArrayLike, ""] = 0,
) -> Optimum:
    """Fit a hidden Markov model from several starts, with equal histories pooled.

    It needs 64-bit floats, and works under `jit` and `vmap`. The estimates and the log-likelihood
    have implicit derivatives in the counts, and in whatever `build` closes over. Histories that the
    model cannot give from any start get the status INVALID_DATA.

    Args:
        build: Makes the model from its parameters, which should be unbounded and of order one, as
            logits are. For several groups of animals, it makes a list with a model for each.
        start: The first start, of shape (parameters,). The others are scattered around it.
        histories: What was recorded, or a list with each group's.
        starts: How many searches to make. Static under `jit`.
        seed: Scatters the starts.

    Returns:
        The best of the searches, with its covariance and a `status`.
    """
    require_float64("fit_markov")
    start = jnp.asarray(start, float)
    check_shape("start", start, parameters=None)
    if not isinstance(starts, int | np.integer) or starts < 1:
        raise ValueError(f"starts is {starts!r}. It must be an integer above zero.")
    groups = [histories] if isinstance(histories, EventHistories) else histories
    groups = [_pooled(group) for group in groups]

    def log_likelihood(parameters: Vector) -> Scalar:
        built = build(parameters)
        pairs = zip([built] if isinstance(built, HiddenMarkov) else built, groups, strict=True)
        return jnp.stack([markov_log_likelihood(*pair).sum() for pair in pairs]).sum()

    # Called outside `jit`, it would otherwise compile each of a hundred operations apart.
    @jax.jit
    def search(start: Vector) -> Optimum:
        free = jnp.ones(len(start), bool)
        # Each animal tells about as much of a logit as one toss of a coin.
        animals = sum(count.sum() for _, _, count in map(complete, groups))
        return maximize(
            log_likelihood,
            scattered(jax.random.key(seed), start, free, starts, _SPREAD),
            free,
            covariance=4 * jnp.eye(len(start)) / jnp.maximum(animals, 1),
        )

    best = without_derivatives(search, start)
    parameters, value = implicit_maximum(
        eqx.filter_closure_convert(log_likelihood, start),
        best.parameters,
        best.log_likelihood,
        held=best.flat,
    )
    return best._replace(parameters=parameters, log_likelihood=value)
