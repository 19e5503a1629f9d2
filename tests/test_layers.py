"""Imports run one way: cli, report, analyses, fitting, models, engine; and analyses, tables."""

import ast
from importlib.util import resolve_name
from pathlib import PurePosixPath

import pytest
from helpers import ROOT

import natality

LAYERS = ("cli", "report", "analyses", "fitting", "models", "engine")
LEAVES = ("errors", "files", "messages")
PURE = ("fitting", "models", "engine")
NEVER_IN_PURE = {"pandas", "matplotlib", "numpyro"}
JAX_AND_ITS_USERS = {"jax", "jaxlib", "jaxtyping", "equinox", "optax", "numpyro"}
# A result's summary() and plot() hand it to the report when they are called.
LAZY_EXCEPTION = ("analyses/result.py", "report")


def may_import(layer):
    """The parts of the package that are open to a layer, which include itself."""
    if layer in (*LEAVES, "tables"):
        return {*LEAVES, layer}
    below = {*LAYERS[LAYERS.index(layer) :], *LEAVES}
    return below | ({"_IMPORTED_AT"} if layer in PURE else {"tables", "__version__"})


def imported_names(node, package):
    """The dotted names that a node loads, or reaches as attributes of the lazy top level."""
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, names, level):
            start = resolve_name("." * level + (module or ""), package)
            return [f"{start}.{alias.name}" for alias in names]
        case ast.Attribute(ast.Name("natality"), name):
            return [f"natality.{name}"]
        case ast.Call(function, [name, *_]) if ast.unparse(function).endswith(
            ("import_module", "__import__")
        ):
            start = name.values[0] if isinstance(name, ast.JoinedStr) else name
            # A name that is computed could be anything, so it counts as a part that is closed.
            known = isinstance(start, ast.Constant)
            return [resolve_name(start.value, package) if known else "natality.<computed>"]
    return []


def part_of(name):
    """The part of the package that a dotted name belongs to; None for the bare top level."""
    _, *inner = name.split(".")
    return natality._HOMES.get(inner[0], inner[0]).split(".")[0] if inner else None


def violations(path, source):
    """What the module at this path within the package imports against the layout."""
    layer = PurePosixPath(path).parts[0].removesuffix(".py")
    package = ".".join(["natality", *PurePosixPath(path).parent.parts])
    banned = NEVER_IN_PURE if layer in PURE else set()
    if layer in (*LEAVES, "tables"):
        banned = JAX_AND_ITS_USERS
    tree = ast.parse(source)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    lazy = {inner for function in functions for inner in ast.walk(function)}
    found = set()
    for node in ast.walk(tree):
        for name in imported_names(node, package):
            library = name.split(".")[0]
            part = part_of(name) if library == "natality" else None
            excused = (path, part) == LAZY_EXCEPTION and node in lazy
            if library in banned:
                found.add(library)
            elif part is not None and part not in may_import(layer) and not excused:
                found.add(part)
    return found


def test_imports_run_one_way():
    package = ROOT / "natality"
    sources = {
        path.relative_to(package).as_posix(): path.read_text("utf-8")
        for path in package.rglob("*.py")
    }
    del sources["__init__.py"], sources["__main__.py"]  # They stand above every layer.
    assert {path.split("/")[0].removesuffix(".py") for path in sources} == {
        *LAYERS,
        *LEAVES,
        "tables",
    }
    found = {path: violations(path, source) for path, source in sources.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("path", "source", "caught"),
    [
        ("fitting/a.py", "from natality.tables.cells import as_text", "tables"),
        ("fitting/a.py", "from natality import analyses", "analyses"),
        ("fitting/a.py", "from natality import read_table", "tables"),
        ("fitting/a.py", "import natality\nnatality.fit_curves", "analyses"),
        ("engine/a.py", "from ..models import curves", "models"),
        ("models/deep/__init__.py", "from ... import fitting", "fitting"),
        ("models/a.py", "def f():\n    import natality.fitting.mixed as mixed", "fitting"),
        ("models/a.py", "if TYPE_CHECKING:\n    import pandas as pd", "pandas"),
        ("engine/a.py", "importlib.import_module('matplotlib.pyplot')", "matplotlib"),
        ("fitting/a.py", "from numpyro.infer import NUTS", "numpyro"),
        ("analyses/a.py", "import_module(f'natality.report.{kind}')", "report"),
        ("analyses/a.py", "import_module(name)", "<computed>"),
        ("analyses/a.py", "def f():\n    from natality import report", "report"),
        ("analyses/result.py", "from natality import report", "report"),
        ("report/a.py", "__import__('natality.cli')", "cli"),
        ("tables/a.py", "import jax.numpy as jnp", "jax"),
        ("tables/a.py", "from natality.engine.status import Status", "engine"),
        ("errors.py", "from .tables import cells", "tables"),
        ("messages.py", "import jax", "jax"),
    ],
)
def test_a_violation_is_caught(path, source, caught):
    assert violations(path, source) == {caught}
