"""R's formulas: their terms, and the design matrices that they give.

formulaic expands the terms. It would evaluate them as Python, so `expressions` does that instead.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from natality.analyses.expressions import State, compile_expression
from natality.errors import InputError, listed
from natality.tables.cells import natural_order

INTERCEPT = "(Intercept)"
MAX_COEFFICIENTS = 200
Variables = Mapping[str, np.ndarray]
"""Floats, or text as objects, one value a row."""
_RANDOM = re.compile(r"\(\s*1\s*\|\s*`?([^()|`]+?)`?\s*\)")
_CALL = re.compile(r"(?:splines::)?([A-Za-z_][\w.]*\s*\()|`[^`]*`")
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Formula:
    """Fixed terms, each a product of expressions, and random intercepts."""

    terms: tuple[tuple[str, ...], ...]
    """The intercept is the empty product."""
    random: tuple[str, ...] = ()
    response: str = "birth"

    def __str__(self) -> str:
        fixed = [":".join(term) for term in self.terms if term]
        start = ["0"] if () not in self.terms else [] if fixed else ["1"]
        return f"{self.response} ~ " + " + ".join(
            [*start, *fixed, *(f"(1|{name})" for name in self.random)]
        )

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def labels(self) -> frozenset[str]:
        """The variables that appear only as `factor(x)`."""
        plain = [
            own
            for own in self.factors
            if not re.fullmatch(r"(as\.factor|factor|C)\(\s*([\w.]+|`.*`)\s*\)", own)
        ]
        return frozenset(self.variables).difference(*(compile_expression(own)[1] for own in plain))

    @cached_property
    def variables(self) -> list[str]:
        return list(
            dict.fromkeys(name for factor in self.factors for name in compile_expression(factor)[1])
        )


def parse_formula(text: str) -> Formula:
    """Read `birth ~ yspb + I(yspb^2) + (1|female)` and its like."""
    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    response, tilde, right = text.partition("~")
    if not tilde or "~" in right or len(text) > 2000:
        raise InputError(f'The formula "{text[:80]}" must look like: birth ~ yspb + (1|female).')
    random = tuple(dict.fromkeys(_RANDOM.findall(right)))
    right = re.sub(rf"^\s*{_RANDOM.pattern}", "1", right)
    right = re.sub(rf"\+\s*{_RANDOM.pattern}", "", right)
    if "|" in right:
        raise InputError("The only random effects are the intercepts (1|female) and (1|year).")
    right, hidden = _hide_calls(right)
    if (
        not re.fullmatch(r"[\w\s.+\-*/:^()]+", right)
        or right.count("*") > 7
        or re.search(r"\^\s*(\d\d|[5-9])", right)
    ):
        raise InputError(f'The formula "{text}" cannot be read. Join terms with + - * / or :.')
    if re.search(r"[\w.]\s*\^", right):
        raise InputError("In a formula x^2 is not a square. Write I(x^2).")
    try:
        expanded: Any = Algebra(right)
    except (FormulaicError, ValueError, KeyError, RecursionError) as error:
        raise InputError(
            f'The formula "{text}" cannot be read: {str(error).splitlines()[0]}'
        ) from None
    terms = tuple(
        tuple(hidden.get(factor.expr, factor.expr) for factor in term.factors if factor.expr != "1")
        for term in expanded
    )
    formula = Formula(terms, random, response.strip().strip("`") or "birth")
    if not terms or (len(terms) > 1 and not formula.variables):
        raise InputError(f'The formula "{text}" has no fixed effect.')
    return formula


def _hide_calls(text: str) -> tuple[str, dict[str, str]]:
    """Replace each call or quoted name by a plain name, so formulaic sees only the algebra."""
    hidden: dict[str, str] = {}
    done = ""
    while found := _CALL.search(text):
        end, depth = found.end(), int(bool(found[1]))
        while depth:
            if end == len(text):
                raise InputError(f'The formula never closes the bracket of "{found[0]}".')
            depth += (text[end] == "(") - (text[end] == ")")
            end += 1
        call = text[found.start(1) if found[1] else found.start() : end]
        same = (name for name, other in hidden.items() if other.split() == call.split())
        name = next(same, f"_term{len(hidden)}")
        hidden[name] = call
        done, text = done + text[: found.start()] + name, text[end:]
    return done + text, hidden


def _evaluate(factor: str, data: Variables, state: State, size: int) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(compile_expression(factor)[0](data, state))
            if value.shape[:1] != (size,) or value.ndim > 2:
                raise ValueError("it does not give a value for each row")
    except (TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        raise InputError(f'The term "{factor}" cannot be computed: {error}.') from None
    if value.dtype == bool:
        return np.where(value, "TRUE", "FALSE").astype(object)
    if value.dtype != object and not np.isfinite(value).all():
        row = np.argmin(np.isfinite(value).reshape(size, -1).all(axis=1))
        at = ", ".join(f"{name} = {data[name][row]}" for name in compile_expression(factor)[1])
        raise InputError(f'The term "{factor}" is not finite where {at}.')
    return value


def _code(factor: str, value: np.ndarray, state: State, full: bool) -> dict[str, np.ndarray]:
    """A factor's columns, with R's treatment contrasts and R's names."""
    if value.dtype != object:
        if value.ndim == 1:
            return {factor: value}
        return {f"{factor}{index + 1}": column for index, column in enumerate(value.T)}
    present = set(value.tolist())
    levels = state.setdefault(f"levels of {factor}", sorted(present, key=natural_order))
    if unknown := present.difference(levels):
        raise InputError(
            f"{factor} has {listed(sorted(unknown))}, but the fit knows only {listed(levels)}."
        )
    if not 2 <= len(levels) <= MAX_COEFFICIENTS:
        raise InputError(
            f"{factor} has {len(levels)} level(s) in the rows; a factor needs 2 to "
            f"{MAX_COEFFICIENTS}."
        )
    return {f"{factor}{level}": (value == level).astype(float) for level in levels[not full :]}


def design_matrix(
    formula: Formula, data: Variables, state: State, size: int
) -> tuple[list[str], np.ndarray]:
    """Names and columns. An empty `state` is filled from these rows; a filled one is obeyed."""
    values = {factor: _evaluate(factor, data, state, size) for factor in formula.factors}
    present = {frozenset(term) for term in formula.terms}
    columns: dict[str, np.ndarray] = {}
    for term in formula.terms:
        block = {"": np.ones(size)}
        for factor in term:
            coded = _code(factor, values[factor], state, frozenset(term) - {factor} not in present)
            if len(columns) + len(block) * len(coded) > MAX_COEFFICIENTS:
                raise InputError(
                    f"The formula has more than the limit of {MAX_COEFFICIENTS} coefficients."
                )
            block = {
                f"{a}:{b}" if a else b: x * y for b, y in coded.items() for a, x in block.items()
            }
            if len(term) == 1 and values[factor].dtype == object:
                present.add(frozenset())
        columns |= block
    return [name or INTERCEPT for name in columns], np.array(list(columns.values())).T


def whiten(names: Sequence[str], design: np.ndarray) -> np.ndarray:
    """The matrix T for which `design @ T` has orthonormal columns of mean square one.

    Fitting in that basis makes a calendar year as harmless as a centred one. Columns that are
    empty or collinear are named.
    """
    scale = np.sqrt(np.einsum("ij,ij->j", design, design))
    if not scale.all():
        empty = [name for name, size in zip(names, scale, strict=True) if not size]
        raise InputError(
            f"No row has a value in {listed(empty)}. Merge the levels or drop the term."
        )
    if len(design) < len(names):
        raise InputError(f"{len(design)} rows cannot determine {len(names)} coefficients.")
    triangle: Any = np.linalg.qr(design / scale, mode="r")
    dependent = np.abs(triangle.diagonal()) < _COLLINEAR
    if dependent.any():
        last = int(dependent.argmax())
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-7]
        raise InputError(
            f"{names[last]} is collinear with {listed(others)} in these rows. Drop one of them."
        )
    triangle *= np.sign(triangle.diagonal())[:, None]
    return np.linalg.inv(triangle) * np.sqrt(len(design)) / scale[:, None]


def distinct_rows(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One place for each distinct row of a whitened design, and which of them each row is."""
    # With irrational weights, distinct rows share a key about once in 1e15 pairs.
    key = np.zeros(len(design))
    for index, column in enumerate(design.T):
        key += column * (index + 2.5) ** 0.51
    pattern, distinct = pd.factorize(key)
    example = np.empty(len(distinct), int)
    example[pattern] = np.arange(len(key))
    return example, pattern
