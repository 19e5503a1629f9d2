"""What a release promises: its names, their arguments and attributes, its flags and its results.

`python tests/release_surface.py`, run with a release installed, pins that release under
tests/release/. A pinned release is never written again.
"""

import dataclasses
import inspect
import json
import os
import shlex
import subprocess
import sys
import typing
from pathlib import Path

import natality
from natality.cli import app

PINNED = Path(__file__).parent / "release"
_SIGHTINGS = "intervals examples/simulated_sightings.csv"
_QUADRATIC = "birth ~ yspb + I(yspb^2)"
_CATCHES = "examples/invented_catches.csv --target 9000 --target-year 1999"
RUNS = {
    "intervals": f"{_SIGHTINGS} --draws 50",
    "intervals_refitted": f"{_SIGHTINGS} --formula '{_QUADRATIC} + (1|female) + (1|year)' "
    "--bootstrap females --draws 20 --influence",
    "intervals_posterior": f"{_SIGHTINGS} --formula '{_QUADRATIC}' --posterior --draws 40",
    "missed_births": f"{_SIGHTINGS} --gaps model --formula '{_QUADRATIC}' --draws 50",
    "study": "study --females 500 --years 30 --capture 0.4 --estimator censor --replicates 30",
    "projection": f"calibrate {_CATCHES} --variant 3a --cv 0.15 --observed-rate 0.1 --until 2030 "
    "--draws 30",
    # The catches exhaust variant 3a, so one of these groups is a failure.
    "groups": "project examples/invented_catches.csv --variant 3a --variant 3c "
    "--carrying-capacity 10500",
    "matrix": "matrix examples/invented_life_table.csv",
    "assessment": "assess examples/simulated_scenario.toml --method sir --proposals 20000 "
    "--draws 50",
    "curves": "curves examples/simulated_births_by_age.csv --loss poisson --model brass --draws 30",
    "season": "season examples/simulated_pregnancies.csv --gestation 5 --reference stalked "
    "--draws 0",
    "census": "census examples/simulated_census.csv",
    "vitals": "vitals examples/simulated_calves.csv --weaning-age 2 --states 8 --horizon 25 "
    "--detection '~ 1' --draws 400",
    "births": "season examples/simulated_birth_dates.csv",
    "life_expectancy": "matrix examples/invented_life_table.csv --column fecundity=",
}
"""A command for each kind of result, run from the project's folder."""


def _arguments(function):
    return [
        {
            "name": argument.name,
            "kind": argument.kind.name,
            "default": None if argument.default is argument.empty else _shown(argument.default),
        }
        for argument in inspect.signature(function).parameters.values()
    ]


def _shown(default):
    # A function's repr holds its address.
    return "a function" if callable(default) else repr(default)


def _our_classes(annotation):
    if inspect.isclass(annotation) and annotation.__module__.startswith("natality."):
        return [annotation]
    return [kind for inner in typing.get_args(annotation) for kind in _our_classes(inner)]


def _fields(kind):
    """Each public field's annotation, in order."""
    if dataclasses.is_dataclass(kind):
        return {field.name: field.type for field in dataclasses.fields(kind)}
    return {name: kind.__annotations__[name] for name in getattr(kind, "_fields", ())}


def _describe_fields(path, annotation, surface):
    """The fields that a caller can reach from a value of this type, however deep."""
    for kind in _our_classes(annotation)[:1]:
        fields = _fields(kind)
        surface[path] = {"fields": list(fields), "tuple": issubclass(kind, tuple)}
        for name, inner in fields.items():
            _describe_fields(f"{path}.{name}", inner, surface)


def public_names():
    """By dotted path, each callable's arguments and each type's attributes."""
    surface = {}
    for module in (natality, natality.engine, natality.fitting, natality.models):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if not inspect.isclass(value):
                surface[path] = {"arguments": _arguments(value)}
                returned = inspect.signature(value).return_annotation
                _describe_fields(f"{path}()", returned, surface)
                continue
            _describe_fields(path, value, surface)
            if issubclass(value, natality.Status):
                surface[path] |= {"members": {member.name: member.value for member in value}}
            elif not issubclass(value, Exception):
                surface[path] |= {"arguments": _arguments(value)}
            for parent in value.__mro__[::-1]:
                if parent.__module__.startswith("natality."):
                    surface |= _members(path, parent)
    return surface


def _members(path, kind):
    return {
        f"{path}.{name}": {"arguments": _arguments(member)} if inspect.isfunction(member) else {}
        for name, member in vars(kind).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    }


def flags():
    """By command, each flag's default and whether it repeats or takes a value."""
    return {
        name: {
            spelling if option.param_type_name == "option" else "the file": {
                "default": option.to_info_dict()["default"],
                "repeats": option.multiple,
                "switch": getattr(option, "is_flag", False),
            }
            for option in command.params
            for spelling in [*option.opts, *option.secondary_opts]
        }
        for name, command in app.commands.items()
    }


def _pin():
    folder = PINNED / natality.__version__
    folder.mkdir()
    surface = {"names": public_names(), "flags": flags(), "runs": RUNS}
    lines = [
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface.items()
    ]
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, command in RUNS.items():
        arguments = [*shlex.split(command), "--out", os.fspath(folder / name)]
        subprocess.run([sys.executable, "-m", "natality", *arguments], check=True)
        # Nothing reads the figures or the report back, and they are most of a folder's size.
        for path in (folder / name).iterdir():
            if path.suffix in (".png", ".svg", ".html"):
                path.unlink()


if __name__ == "__main__":
    _pin()
