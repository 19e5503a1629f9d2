"""The formulas to fit: the user's own, or the candidates that are ranked by default."""

from itertools import product

from natality.analyses.formula.parse import Formula, grouping_name, grouping_parts, parse_formula
from natality.errors import InputError
from natality.tables.names import plain_name
from natality.tables.table import Table

RANDOM = ("female", "year")
"""The groupings that every study has, and that the grid and the other estimators know."""
_IN_FORMULAS = {"mother": "female", "closed": "birth", "censored": "birth"}
_CONSTANT = ((),)
_LINEAR = (*_CONSTANT, ("yspb",))
_QUADRATIC = (*_LINEAR, ("I(yspb^2)",))
_SHAPES = (_CONSTANT, _LINEAR, _QUADRATIC)
_WITH_OR_WITHOUT_PARITY = ((), (("parity",),))

YEARLY_CANDIDATES = tuple(
    Formula((*shape, *parity), random)
    for shape, parity, random in product(
        _SHAPES, _WITH_OR_WITHOUT_PARITY, ((), ("female",), ("year",), RANDOM)
    )
)
POSTERIOR_CANDIDATES = tuple(formula for formula in YEARLY_CANDIDATES if formula.random == RANDOM)
"""A prior keeps each SD in hand, so neither effect needs to be left out."""
MISSED_CANDIDATES = tuple(
    Formula(shape, random) for shape, random in product(_SHAPES, ((), ("female",)))
)
"""Parity is hidden when births are, and a year effect is slow, so neither is tried unasked."""


def _splines(*degrees_of_freedom: int) -> tuple[tuple[tuple[str, ...], ...], ...]:
    return tuple((*_CONSTANT, (f"spline(yspb, {df})",)) for df in degrees_of_freedom)


_STEP_SHAPES = (*_SHAPES, *_splines(3, 5, 7))
"""Over months a quadratic is too stiff: the hazard rises steeply and then falls slowly."""
STIFF_SHAPES = len(_SHAPES)
FIRST_BIRTH_CANDIDATES = tuple(map(Formula, (*_SHAPES, *_splines(3, 4, 5))))
"""The first `STIFF_SHAPES` are for when no spline can be fitted, as to a few whole ages."""


def step_candidates(dated: bool) -> tuple[Formula, ...]:
    """For spans. Without their starts there are no years, and so no year effect."""
    effects = [(), ("female",), ("year",), RANDOM] if dated else [(), ("female",)]
    return tuple(
        Formula((*shape, *parity), random)
        for shape, parity, random in product(_STEP_SHAPES, _WITH_OR_WITHOUT_PARITY, effects)
    )


def users_formula(text: str, table: Table) -> Formula:
    """The response and the groupings may go by their roles or by their columns' names."""
    formula = parse_formula(text)
    roles = {
        plain_name(column.name): _IN_FORMULAS.get(role, role)
        for role, column in table.roles.items()
    }

    def role_of(name: str) -> str:
        return name if name in (*RANDOM, "birth") else roles.get(plain_name(name), name)

    def grouping(name: str) -> str:
        parts = grouping_parts(name)
        return grouping_name(role_of(part) if role_of(part) in RANDOM else part for part in parts)

    litters = "birth" not in table.roles and role_of(formula.response) == "litter"
    if role_of(formula.response) != "birth" and not litters:
        raise InputError(f'The formula\'s response is "{formula.response}". It must be birth.')
    random = list(dict.fromkeys(map(grouping, formula.random)))
    parts = [part for name in random for part in grouping_parts(name)]
    if any(role_of(name) == "birth" for name in (*formula.variables, *parts)):
        raise InputError("The formula has birth on both sides.")
    usual = [name for name in RANDOM if name in random]
    return Formula(formula.terms, tuple(dict.fromkeys([*usual, *random])))


def other_groupings(formula: Formula) -> list[str]:
    return [name for name in formula.random if name not in RANDOM]


def all_terms(formulas: tuple[Formula, ...]) -> Formula:
    """A formula that needs every variable that any of these does."""
    return Formula(
        tuple(dict.fromkeys(term for formula in formulas for term in formula.terms)),
        tuple(dict.fromkeys(name for formula in formulas for name in formula.random)),
    )
