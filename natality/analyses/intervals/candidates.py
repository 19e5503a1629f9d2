"""The formulas to fit: the user's own, or the candidates that are ranked by default."""

from itertools import product

from natality.analyses.formula import Formula, parse_formula
from natality.errors import InputError
from natality.tables.names import plain_name
from natality.tables.table import Table

RANDOM = ("female", "year")
_CONSTANT = ((),)
_LINEAR = (*_CONSTANT, ("yspb",))
_QUADRATIC = (*_LINEAR, ("I(yspb^2)",))
_SHAPES = (_CONSTANT, _LINEAR, _QUADRATIC)
_WITH_OR_WITHOUT_PARITY = ((), (("parity",),))

PAPER_CANDIDATES = tuple(
    Formula((*shape, *parity), random)
    for shape, parity, random in product(
        _SHAPES, _WITH_OR_WITHOUT_PARITY, ((), ("female",), ("year",), RANDOM)
    )
)
POSTERIOR_CANDIDATES = tuple(formula for formula in PAPER_CANDIDATES if formula.random == RANDOM)
"""A prior keeps each SD in hand, so neither effect needs to be left out."""
MISSED_CANDIDATES = tuple(
    Formula(shape, random) for shape, random in product(_SHAPES, ((), ("female",)))
)
"""Parity is hidden when births are, and a year effect is slow, so neither is tried unasked."""


def users_formula(text: str, table: Table) -> Formula:
    """The response and the groupings may go by their roles or by their columns' names."""
    formula = parse_formula(text)
    roles = {
        plain_name(column.name): "female" if role == "mother" else role
        for role, column in table.roles.items()
    }

    def role_of(name: str) -> str:
        return name if name in (*RANDOM, "birth") else roles.get(plain_name(name), name)

    if role_of(formula.response) != "birth":
        raise InputError(f'The formula\'s response is "{formula.response}". It must be birth.')
    random = {role_of(name) for name in formula.random}
    if not random <= set(RANDOM):
        raise InputError(
            "The only random effects are (1|female) and (1|year), not "
            f"{', '.join(sorted(random - set(RANDOM)))}."
        )
    if any(role_of(name) == "birth" for name in formula.variables):
        raise InputError("The formula has birth on both sides.")
    return Formula(formula.terms, tuple(name for name in RANDOM if name in random))


def all_terms(formulas: tuple[Formula, ...]) -> Formula:
    """A formula that needs every variable that any of these does."""
    return Formula(tuple(dict.fromkeys(term for formula in formulas for term in formula.terms)))
