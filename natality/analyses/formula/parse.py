"""R's formulas: their terms, and the design matrices that they give.

formulaic expands the terms. It would evaluate them as Python, so `expressions` does that instead.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from natality.analyses.formula.expressions import State, Variables, compile_expression
from natality.errors import InputError, listed
from natality.tables.cells import natural_order

INTERCEPT = "(Intercept)"
Orders = Mapping[str, Sequence[str]]
"""For the variables that a file holds as factors, their levels in order."""
MAX_COEFFICIENTS = 200
_LONGEST_FORMULA = 2000
_NAME = r"`[^`]+`|[^()|`:/+*~]+"
_RANDOM = re.compile(r"\(\s*1\s*\|((?:`[^`]+`|[^()|`+*~])+)\)")
_MOST_GROUPINGS = 8
_CALL = re.compile(r"(?:splines::)?(?P<opening>[A-Za-z_][\w.]*\s*\()|`[^`]*`")
_AS_FACTOR = re.compile(r"(as\.factor|factor|C)\(\s*([\w.]+|`.*`|previous\([^()]*\))\s*\)")


@dataclass(frozen=True)
class Formula:
    """Fixed terms, each a product of expressions, and random intercepts."""

    terms: tuple[tuple[str, ...], ...]
    """The intercept is the empty product."""
    random: tuple[str, ...] = ()
    """The groupings, named as lme4 names them: pod, or site:year."""
    response: str = "birth"

    def __str__(self) -> str:
        parts = [":".join(term) for term in self.terms if term]
        if () not in self.terms:
            parts.insert(0, "0")
        elif not parts:
            parts.append("1")
        parts += [f"(1|{name})" for name in self.random]
        return f"{self.response} ~ {' + '.join(parts)}"

    @cached_property
    def factors(self) -> list[str]:
        """The distinct expressions that the terms multiply."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def labels(self) -> frozenset[str]:
        """The variables that appear only as `factor(x)`."""
        others = [factor for factor in self.factors if not _AS_FACTOR.fullmatch(factor)]
        return frozenset(self.variables).difference(_variables_of(others))

    @cached_property
    def variables(self) -> list[str]:
        return _variables_of(self.factors)


def _variables_of(factors: list[str]) -> list[str]:
    names = (name for factor in factors for name in compile_expression(factor).variables)
    return list(dict.fromkeys(names))


def grouping_parts(grouping: str) -> list[str]:
    """The variables whose combinations are a grouping's levels."""
    return [name.strip().strip("`") for name in re.findall(_NAME, grouping) if name.strip()]


def grouping_name(parts: Iterable[str]) -> str:
    return ":".join(f"`{part}`" if re.search(r"[()|:/+*~]", part) else part for part in parts)


def _groupings(text: str) -> list[str]:
    """What follows a bar. As in lme4, pod/matriline is pod and matriline:pod."""
    if not re.fullmatch(rf"\s*({_NAME})\s*([:/]\s*({_NAME})\s*)*", text) or not text.strip():
        raise InputError(f"(1|{text}) cannot be read. Write (1|a), (1|a:b) or (1|a/b).")
    nested: list[str] = []
    found = []
    for inner in re.findall(r"(?:`[^`]+`|[^/`])+", text):
        nested = grouping_parts(inner) + nested
        found.append(grouping_name(dict.fromkeys(nested)))
    return found


def parse_formula(text: str) -> Formula:
    """Read `birth ~ yspb + I(yspb^2) + (1|female)` and its like."""
    response, tilde, right = text.partition("~")
    if not tilde or "~" in right or len(text) > _LONGEST_FORMULA:
        raise InputError(f'The formula "{text[:80]}" must look like: birth ~ yspb + (1|female).')
    random = tuple(
        dict.fromkeys(name for bar in _RANDOM.findall(right) for name in _groupings(bar))
    )
    if len(random) > _MOST_GROUPINGS:
        raise InputError(f"The formula has more than the limit of {_MOST_GROUPINGS} groupings.")
    # A random intercept that comes first leaves a 1, so that the next plus sign has an operand.
    fixed = re.sub(rf"^\s*{_RANDOM.pattern}", "1", right)
    fixed = re.sub(rf"\+\s*{_RANDOM.pattern}", "", fixed)
    if "|" in fixed:
        raise InputError(
            "The only random effects are intercepts, such as (1|female), (1|site:year) and "
            "(1|pod/matriline)."
        )
    terms = _expand(fixed, text)
    formula = Formula(terms, random, response.strip().strip("`") or "birth")
    if not terms or (len(terms) > 1 and not formula.variables):
        raise InputError(f'The formula "{text}" has no fixed effect.')
    return formula


def _expand(fixed: str, whole: str) -> tuple[tuple[str, ...], ...]:
    """The terms of the `fixed` part, such as 1, a, b and a:b for a*b. Errors quote the `whole`."""
    from formulaic import Formula as Algebra
    from formulaic.errors import FormulaicError

    algebra, hidden = _hide_calls(fixed)
    # Each star can double the terms and a power does worse, so both are bounded before expanding.
    explosive = algebra.count("*") > 7 or re.search(r"\^\s*(\d\d|[5-9])", algebra)
    if explosive or not re.fullmatch(r"[\w\s.+\-*/:^()]+", algebra):
        raise InputError(f'The formula "{whole}" cannot be read. Join terms with + - * / or :.')
    if re.search(r"[\w.]\s*\^", algebra):
        raise InputError("In a formula x^2 is not a square. Write I(x^2).")
    try:
        expanded = Algebra(algebra)
    except (FormulaicError, ValueError, KeyError, RecursionError) as error:
        reason, _, _ = str(error).partition("\n")
        raise InputError(f'The formula "{whole}" cannot be read: {reason}') from None
    # R multiplies the factors of a term in the order in which the formula first names them.
    order = {
        name: place for place, name in enumerate(dict.fromkeys(re.findall(r"[\w.]+", algebra)))
    }
    terms = []
    for term in expanded:  # type: ignore[attr-defined]  # With no ~ it is a list of terms.
        names = [factor.expr for factor in term.factors if factor.expr != "1"]
        names.sort(key=lambda name: order.get(name, 0))
        terms.append(tuple(hidden.get(name, name) for name in names))
    return tuple(terms)


def _hide_calls(text: str) -> tuple[str, dict[str, str]]:
    """Replace each call or quoted name by a plain name, so formulaic sees only the algebra."""
    hidden: dict[str, str] = {}
    done = ""
    while found := _CALL.search(text):
        if found["opening"]:
            start, end = found.start("opening"), _end_of_call(found)
        else:
            start, end = found.span()
        call = text[start:end]
        # A call that is repeated keeps its name, so that it can be subtracted.
        same = (name for name, other in hidden.items() if _unspaced(other) == _unspaced(call))
        name = next(same, f"_term{len(hidden)}")
        hidden[name] = call
        done, text = done + text[: found.start()] + name, text[end:]
    return done + text, hidden


def _unspaced(call: str) -> str:
    """Without the spaces that lie outside quotes."""
    return re.sub(r"""(`[^`]*`|"[^"]*"|'[^']*')|\s+""", lambda found: found[1] or "", call)


def _end_of_call(opening: re.Match[str]) -> int:
    """The place just past the bracket that closes a call."""
    depth = 1
    for place in range(opening.end(), len(opening.string)):
        depth += {"(": 1, ")": -1}.get(opening.string[place], 0)
        if not depth:
            return place + 1
    raise InputError(f'The formula never closes the bracket of "{opening[0]}".')


def _evaluate(factor: str, data: Variables, state: State, size: int) -> np.ndarray:
    """A factor's value in each row: a number, a row of a basis, or a level as text."""
    expression = compile_expression(factor)
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(expression.evaluate(data, state))
            if value.shape[:1] != (size,) or value.ndim > 2:
                raise ValueError("it does not give a value for each row")
    except (TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        raise InputError(f'The term "{factor}" cannot be computed: {error}.') from None
    if value.dtype == bool:
        return np.where(value, "TRUE", "FALSE").astype(object)
    if value.dtype != object and not np.isfinite(value).all():
        row = np.argmin(np.isfinite(value).reshape(size, -1).all(axis=1))
        at = ", ".join(f"{name} = {data[name][row]}" for name in expression.variables)
        raise InputError(f'The term "{factor}" is not finite where {at}.')
    return value


def _code(factor: str, value: np.ndarray, state: State, all_levels: bool) -> dict[str, np.ndarray]:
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
    coded = levels if all_levels else levels[1:]
    return {f"{factor}{level}": (value == level).astype(float) for level in coded}


def _interact(left: dict[str, np.ndarray], right: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The product of each pair of columns. As in R, the left ones vary fastest."""
    products = {}
    for right_name, right_column in right.items():
        for left_name, left_column in left.items():
            name = f"{left_name}:{right_name}" if left_name else right_name
            products[name] = left_column * right_column
    return products


def _in_full(formula: Formula, values: Variables) -> set[tuple[tuple[str, ...], str]]:
    """The pairs of a term and a factor in which the factor keeps its first level, by R's rule.

    It drops that level if the rest of the term is empty, or is part of an earlier term.
    """
    full = set()
    needs_intercept = () not in formula.terms
    for place, term in enumerate(formula.terms):
        for factor in (factor for factor in term if values[factor].dtype == object):
            rest = set(term) - {factor}
            spanned = not rest or any(rest.issubset(other) for other in formula.terms[:place])
            # With no intercept, the levels of the first factor together stand in for one.
            if needs_intercept or not spanned:
                full.add((term, factor))
            needs_intercept = False
    return full


def _learn_order(factor: str, value: np.ndarray, state: State, orders: Orders) -> None:
    """As in R, a factor's first level among those present is the reference."""
    for name in compile_expression(factor).variables:
        if name in orders and value.dtype == object:
            present, order = set(value.tolist()), dict.fromkeys(orders[name])
            if present <= order.keys():
                state.setdefault(f"levels of {factor}", [x for x in order if x in present])


def design_matrix(
    formula: Formula, data: Variables, state: State, size: int, orders: Orders | None = None
) -> tuple[list[str], np.ndarray]:
    """Names and columns. An empty `state` is filled from these rows; a filled one is obeyed."""
    values = {factor: _evaluate(factor, data, state, size) for factor in formula.factors}
    for factor, value in values.items():
        _learn_order(factor, value, state, orders or {})
    in_full = _in_full(formula, values)
    columns: dict[str, np.ndarray] = {}
    for term in formula.terms:
        block = {"": np.ones(size)}
        for factor in term:
            coded = _code(factor, values[factor], state, (term, factor) in in_full)
            if len(columns) + len(block) * len(coded) > MAX_COEFFICIENTS:
                raise InputError(
                    f"The formula has more than the limit of {MAX_COEFFICIENTS} coefficients."
                )
            block = _interact(block, coded)
        columns |= block
    return [name or INTERCEPT for name in columns], np.array(list(columns.values())).T


def named_columns(
    formula: Formula, data: Variables, state: State, size: int, names: Iterable[str]
) -> np.ndarray:
    """The columns that a fit's coefficients name, whichever release chose its contrasts."""
    values = {factor: _evaluate(factor, data, state, size) for factor in formula.factors}
    columns: dict[tuple[str, ...], np.ndarray] = {}
    for term in formula.terms:
        block = {"": np.ones(size)}
        for factor in term:
            block = _interact(block, _code(factor, values[factor], state, all_levels=True))
        columns |= {_unordered(name or INTERCEPT): column for name, column in block.items()}
    return np.array([columns[_unordered(name)] for name in names]).T


def _unordered(name: str) -> tuple[str, ...]:
    return tuple(sorted(name.split(":")))
