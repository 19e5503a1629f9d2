"""The data, the options and the parameters of the missed-births model, and their checks."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from natality.engine import shapes
from natality.errors import InputError
from natality.models.histories import check_sightings


class MissedBirthsData(NamedTuple):
    """One study's sightings. Pad with later years and with females in which nothing is seen."""

    design: Float[ArrayLike, "*profiles states coefficients"]
    """The hazard's covariates 1, 2, ... years after a birth. The last row holds for later years.
    If they also vary by year or by female, stack one such matrix for each `profile`."""
    seen: Bool[ArrayLike, "years females"]
    """Whether she was seen, of shape (years, females). A year in which no female was seen counts as
    having no survey."""
    birth: Bool[ArrayLike, "years females"]
    """The known births, in the same shape. She must be `seen` in those years."""
    profile: Int[ArrayLike, "years females_or_1"] | None = None
    """Each cell's matrix of `design`. One column, if females share their covariates, is faster."""
    weight: Float[ArrayLike, " females"] | None = None
    """How many times each female counts: by default once, and 0 for padding."""
    free: Bool[ArrayLike, " coefficients"] | None = None
    """Which coefficients are estimated, by default all. The others are held at zero."""
    detection_by_year: Bool[ArrayLike, ""] = True
    """False switches off the model's option of this name. It may be traced, so that simpler models
    share one compilation. The first year's logit then stands for every year's."""
    birth_detection: Bool[ArrayLike, ""] = True
    """False switches off the model's option of this name. It too may be traced."""


@dataclass(frozen=True, kw_only=True)
class MissedBirthsModel:
    """What is estimated besides the hazard, survival and detection. It is static under `jit`."""

    female_effect: bool = False
    """Whether the logit of a birth has a random effect for each female."""
    year_effect: bool = False
    """Whether it has one for each year. This is slow."""
    detection_by_year: bool = False
    """Whether each year has its own probability of being seen."""
    birth_detection: bool = False
    """Whether the odds of being seen differ in the year of a birth."""
    max_births: int | None = None
    """A bound on the number of known births, to which the cost is proportional. Data with more
    get the status INVALID_DATA. By default they are counted; traced births cannot be, so room is
    then made for one in every cell, which is safe but many times slower."""

    def __post_init__(self) -> None:
        for name in ("female_effect", "year_effect", "detection_by_year", "birth_detection"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. It must be True or False.")
        bound = self.max_births
        if bound is not None and not (isinstance(bound, Integral) and bound > 0):
            raise InputError(f"max_births is {bound!r}. It must be an integer above zero.")


class MissedBirthsParameters(NamedTuple):
    """The parameters, all on the logit scale; or a figure for each, such as its standard error.

    The likelihood is even in each SD, so an estimate of one may have either sign.
    """

    coefficients: Float[Array, " coefficients"]
    """Of the logit of a birth, one for each column of the design."""
    survival_logit: Float[Array, ""]
    """Of the probability that a female survives a year."""
    detection_logits: Float[Array, " years_or_1"]
    """Of the probability of being seen in a year without a birth: one for all years, or one for
    each."""
    birth_detection_log_odds: Float[Array, ""]
    """The log odds ratio of being seen in the year of a birth, against other years."""
    female_sd: Float[Array, ""]
    """The SD among females of the logit of a birth."""
    year_sd: Float[Array, ""]
    """The SD among years of that logit."""


class Study(NamedTuple):
    """`MissedBirthsData` as JAX arrays of checked shapes, with nothing left to a default."""

    design: Float[Array, "profiles states coefficients"]
    seen: Bool[Array, "years females"]
    birth: Bool[Array, "years females"]
    profile: Int[Array, "years females_or_1"]
    weight: Float[Array, " females"]
    free: Bool[Array, " coefficients"]
    detection_by_year: Bool[Array, ""]
    birth_detection: Bool[Array, ""]

    def detection_logits(self, parameters: MissedBirthsParameters) -> Float[Array, " years_or_1"]:
        logits = parameters.detection_logits
        return jnp.where(self.detection_by_year, logits, logits[0])

    @property
    def surveyed(self) -> Bool[Array, " years"]:
        return self.seen.any(axis=1)

    @property
    def design_rows(self) -> Float[Array, "rows coefficients"]:
        """Every state of every profile."""
        return self.design.reshape(-1, len(self.free))

    @property
    def valid(self) -> Bool[Array, ""]:
        return (
            jnp.isfinite(self.design).all()
            & (self.seen | ~self.birth).all()
            & ((self.profile >= 0) & (self.profile < len(self.design))).all()
            & (jnp.isfinite(self.weight) & (self.weight >= 0)).all()
        )


def check_shape(name: str, array: Array, *allowed: tuple[int, ...]) -> None:
    if array.shape not in allowed:
        expected = " or ".join(map(str, allowed))
        raise InputError(f"{name} has shape {array.shape}. It must have shape {expected}.")


def as_study(data: MissedBirthsData) -> Study:
    """Fill in the defaults, and refuse arrays that do not fit together."""
    seen, birth = jnp.asarray(data.seen), jnp.asarray(data.birth)
    check_sightings(seen, birth)
    years, females = seen.shape
    design = jnp.asarray(data.design, float)
    if design.ndim == 2:
        design = design[None]
    if design.ndim != 3 or not design.size:
        raise InputError("design must be states by coefficients, or a stack of such matrices.")
    profiles, _, width = design.shape
    if data.profile is None and profiles > 1:
        raise InputError(f"design has {profiles} matrices. Give each cell's as profile.")
    study = Study(
        design=design,
        seen=seen.astype(bool),
        birth=birth.astype(bool),
        profile=jnp.zeros((years, 1), int) if data.profile is None else jnp.asarray(data.profile),
        weight=jnp.ones(females) if data.weight is None else jnp.asarray(data.weight, float),
        free=jnp.ones(width, bool) if data.free is None else jnp.asarray(data.free, bool),
        detection_by_year=jnp.asarray(data.detection_by_year, bool),
        birth_detection=jnp.asarray(data.birth_detection, bool),
    )
    check_shape("detection_by_year", study.detection_by_year, ())
    check_shape("birth_detection", study.birth_detection, ())
    check_shape("profile", study.profile, (years, females), (years, 1))
    check_shape("weight", study.weight, (females,))
    check_shape("free", study.free, (width,))
    if not jnp.issubdtype(study.profile.dtype, jnp.integer):
        raise InputError("profile must hold integers.")
    return study


def bounded(model: MissedBirthsModel, birth: Bool[ArrayLike, "years females"]) -> MissedBirthsModel:
    """The model with its `max_births`."""
    if model.max_births is not None:
        return model
    if isinstance(birth, jax.core.Tracer):
        return replace(model, max_births=birth.size)
    # Rounded up, so that similar studies share a compilation.
    return replace(model, max_births=shapes.fine(max(int(np.count_nonzero(birth)), 1)))
