"""Projection matrices."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float


def leslie_matrix(
    survival: Float[Any, " ages"], recruitment: Float[Any, " ages"]
) -> Float[Array, "ages ages"]:
    """Each age's recruits on the first row, and its survival into the next age below the diagonal.

    The last age's survivors stay in it, so give it a survival of zero to end life there.
    """
    survival = jnp.asarray(survival)
    return jnp.diag(survival[:-1], -1).at[-1, -1].add(survival[-1]).at[0].add(recruitment)
