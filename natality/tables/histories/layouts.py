"""Recognising which of the four layouts a table of histories has."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from natality.errors import InputError, check_choice, listed
from natality.tables import cells
from natality.tables.histories.long import read_long
from natality.tables.histories.pedigree import check_pedigree, read_pedigree
from natality.tables.histories.records import Histories
from natality.tables.histories.wide import settle_sheet, year_columns
from natality.tables.table import Aliases, Table

_MOTHER = ("mother", "mom", "mum", "dam", "mother_id", "dam_id", "mom_id")
_ID = (
    "id",
    "animal",
    "individual",
    "animal_id",
    "indiv",
    "ind",
    "catalogue",
    "catalog",
    "name",
    "studbook",
)
_BORN = (
    "yob",
    "birth_year",
    "year_of_birth",
    "year_born",
    "dob",
    "birth_date",
    "date_of_birth",
    "cohort",
)
_LONG: Aliases = {
    "female": ("female_id", *_ID, *_MOTHER),
    "year": ("yr", "season", "date", "sighting_date"),
    "birth": (
        "births",
        "calf",
        "calved",
        "calving",
        "newborn",
        "bred",
        "gave_birth",
        "pup",
        "foal",
    ),
    "seen": ("sighted", "observed", "detected", "captured", "sighting", "sightings", "resighted"),
    "born": _BORN,
    "age": (),
    "calf_survived": (),
}
ROLES: dict[str, Aliases] = {
    "rows": {**_LONG, "yspb": ("years_since_previous_birth", "years_since_birth"), "parity": ()},
    "long": _LONG,
    "pedigree": {
        "id": (*_ID, "calf", "calf_id", "offspring"),
        "mother": _MOTHER,
        "born": (*_BORN, "birth", "year"),
        "died": (
            "death",
            "yod",
            "death_year",
            "year_of_death",
            "dod",
            "death_date",
            "date_of_death",
        ),
        "last_seen": ("last_sighting", "last_year", "last_observed"),
        "calf_survived": (),
    },
    "wide": {"female": _LONG["female"], "born": _BORN},
}
_NEEDED = {
    "rows": ("female", "year", "birth", "yspb"),
    "long": ("female", "year", "birth"),
    "pedigree": ("id", "mother", "born"),
    "wide": (),
}


def _recognise(table: Table, chosen: Mapping[str, str], by: Sequence[str]) -> str:
    matches = {name: table.match(aliases, chosen, by) for name, aliases in ROLES.items()}
    fits = [
        name
        for name in ("rows", "long", "pedigree")
        if matches[name].keys() >= set(_NEEDED[name]) and ROLES[name].keys() >= chosen.keys()
    ]
    if "long" in fits and "pedigree" in fits:
        flags = cells.parse_flags(matches["long"]["birth"].levels)
        return fits[0] if len(flags.problems) < 3 else "pedigree"
    if fits:
        return fits[0]
    if len(year_columns(table, 1)[0]) >= 3:
        return "wide"
    return max(("long", "pedigree"), key=lambda name: len(matches[name].keys() & _NEEDED[name]))


def _check_females_recur(table: Table) -> None:
    """A row number can pass for a female's name. A single year is refused later, as such."""
    female, year = table.roles["female"], table.roles.get("year")
    if len(female.levels) == len(table) > 1 and (year is None or len(year.levels) > 1):
        raise InputError(
            f'{table.source}: "{female.name}" differs in every row, so no female has a second '
            "birth. If another column names her, give --column female=NAME."
        )


def settle_layout(
    table: Table,
    name: str | None,
    chosen: Mapping[str, str],
    by: Sequence[str],
    first_month: int,
    codes: Mapping[str, str],
) -> Callable[[Table], Histories]:
    """Settle the layout and the columns' roles, and return the reader for any group."""
    name = name or _recognise(table, chosen, by)
    check_choice("--layout", name, list(ROLES))
    table.assumptions.append(f"Layout: {name}.")
    roles = table.match(ROLES[name], chosen, by)
    sheet = (
        settle_sheet(table, roles, codes, first_month, "female" in chosen, by)
        if name == "wide"
        else None
    )
    if codes and sheet is None:
        raise InputError(
            f"--code is for the wide layout, and {table.source} has the {name} layout."
        )
    table.assign(roles, chosen, ROLES[name])
    table.need(*(role for role in _NEEDED[name] if role != "id"))
    if name == "pedigree":
        check_pedigree(table, by)
        return partial(read_pedigree, first_month=first_month)

    table.need("female")
    table.check_names("female")
    if sheet is None:
        _check_females_recur(table)
    odd = [text for text in table.roles["female"].levels if text and cells.is_missing(text)]
    if odd:
        table.warnings.append(
            f"{listed(odd)} counts as the name of one female. If it marks unknown females, remove "
            "those rows."
        )
    if sheet is None:
        return partial(read_long, layout=name, first_month=first_month)
    sheet.leave_out_totals(table)
    return sheet.read
