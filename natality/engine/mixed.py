"""Maximum-likelihood fits of the logistic mixed model of `laplace`."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from natality.engine import laplace
from natality.engine.laplace import Expansion, Margins, MixedData
from natality.engine.linalg import Matrix, invert, require_float64, restrict
from natality.engine.minimize import Minimum, Point, Scalar, Vector, minimize
from natality.engine.status import Status
import os
KAP=float(os.environ.get('KAP',.01)); T0=float(os.environ.get('T0',.2)); MX=float(os.environ.get('MX',1))
_TOLERANCE = 1e-8; FAR=float(os.environ.get('FAR',.05))

class _Warm(NamedTuple):
    mode: Margins
    slopes: Margins
    total: Margins

def _logistic_start(data, free):
    trials = laplace.pattern_totals(data.observed.astype(float), data)
    successes = laplace.pattern_totals((data.observed & data.outcome).astype(float), data)
    # half an observation shared out keeps the start finite under separation
    successes = successes + 0.25 * trials / trials.sum() * (1-2*successes/jnp.maximum(trials,1e-300))
    def evaluate(coefficients, previous, fall):
        logit = data.design @ coefficients
        p = jax.nn.sigmoid(logit)
        value = trials @ jax.nn.softplus(logit) - successes @ logit
        information = (data.design.T * (trials * p * (1 - p))[None]) @ data.design
        return Point(coefficients, value, (trials * p - successes) @ data.design, information, jnp.zeros(()), None)
    return minimize(evaluate, jnp.zeros(len(free)), None, free=free, reach=lambda p,s:0., tolerance=1e-2).point.parameters

def _information(at, data, columns, free):
    c = at.curvature; w = data.weight
    mode = at.scores.plus(at.step)
    def one(column):
        weighted = column.reshape(c.cells.shape) * c.cells
        cross = laplace.totals(weighted, w)
        return cross, c.solve(cross), columns @ (weighted * w[None]).ravel()
    cross, slopes, own = lax.map(one, columns)
    coef = own - c.variances[0] * (cross.subject * w[None]) @ slopes.subject.T - c.variances[1] * cross.occasion @ slopes.occasion.T
    mixed = jnp.stack([slopes.subject @ (w * mode.subject), slopes.occasion @ mode.occasion], 1)
    mixed = jnp.where(free[:-2,None], mixed, 0)
    M = c.schur @ c.inverse
    expected = jnp.stack([w @ (c.total.subject * c.shrink) ** 2, jnp.sum(M * M)]) / 2
    var = jnp.diag(expected) + mixed.T @ invert(restrict(coef, free[:-2], 1.0))[0] @ mixed
    return jnp.block([[coef, mixed], [mixed.T, var]]), slopes

def search(data, free):
    columns = jax.vmap(lambda c: c[data.pattern.ravel()])(data.design.T)
    def evaluate(parameters, previous, fall):
        c, mode, slopes, last = previous.carry
        move = parameters - previous.parameters
        start = mode
        old, new = c.scaled(previous.parameters[-2:]), c.scaled(parameters[-2:])
        start = jax.tree.map(lambda m, o, n: m * (1 + o) / (1 + n), start, old, new)
        at = laplace.find_mode(parameters, start, data, jnp.clip(KAP * fall, 1e-10, MX), slopes, jnp.where(jnp.isinf(fall),int(os.environ.get('N0',0)),int(os.environ.get('N',2))))
        value, gradient = laplace.value_and_gradient(at, data, columns)
        value = jnp.where(at.decrement <= MX, value, jnp.inf)
        far = jnp.isinf(fall) | (reach(parameters, jnp.abs(parameters - last)*jnp.sign(parameters - last+ 1e-300)) > FAR)
        information, last = lax.cond(far, lambda: (_information(at, data, columns, free)[0], parameters), lambda: (previous.information, last)); slopes=at.curvature.schur
        return Point(parameters, value, gradient, information, at.decrement, (Margins(at.curvature.total.subject, jnp.diag(at.curvature.schur)), at.scores.plus(at.step), slopes, last), )
    zero = laplace.zero_scores(data)
    warm = (zero, zero, jnp.diag(0.15*(data.observed@data.weight)), jnp.zeros(len(free)))
    start = jnp.concatenate([_logistic_start(data, free[:-2]), jnp.where(free[-2:], T0, 0)])
    used = laplace.pattern_totals(data.observed.astype(float), data) > 0
    def reach(p, s):
        logit = jnp.abs(data.design @ s[:-2]) / (3 + jnp.abs(data.design @ p[:-2]))
        return jnp.maximum(jnp.max(jnp.where(used, logit, 0)), jnp.max(jnp.abs(s[-2:]) / (1 + 2 * p[-2:])))
    return minimize(evaluate, start, warm, free=free, reach=reach, escaped=lambda p: jnp.max(p[-2:])>100, nonnegative=2, tolerance=_TOLERANCE)
