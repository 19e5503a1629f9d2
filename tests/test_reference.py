"""The docstrings from which `make docs` builds the API reference."""

import ast
import functools
import inspect
import itertools
import re
from enum import Enum
from pathlib import Path

import public


@functools.cache
def definitions(path):
    return {getattr(node, "name", None): node for node in ast.parse(path.read_text("utf-8")).body}


def definition(value):
    """From the source, because a field's docstring is not kept at run time."""
    return definitions(Path(inspect.getsourcefile(inspect.unwrap(value))))[value.__name__]


def gaps_in_function(node):
    text = ast.get_docstring(node) or ""
    section = re.search(r"^Args:\n((?: +.*\n?)+)", text, re.M)
    described = re.findall(r"^ {4}\**(\w+): \S", section[1], re.M) if section else []
    taken = [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    taken = [name for name in taken if name not in ("self", "cls")]
    gaps = [f"{node.name}({name})" for name in taken if name not in described]
    return gaps + [f"{node.name} has no {name}" for name in described if name not in taken]


def gaps_in_class(node, kind):
    named = kind.__members__ if issubclass(kind, Enum) else public.fields(kind)
    described = {
        ast.unparse(field.targets[0] if isinstance(field, ast.Assign) else field.target)
        for field, after in itertools.pairwise(node.body)
        if isinstance(field, ast.Assign | ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    gaps = [name for name in named if name not in described]
    for method in node.body:
        if isinstance(method, ast.FunctionDef) and public.is_shown(kind, method.name):
            gaps += gaps_in_function(method)
            gaps += [] if inspect.getdoc(getattr(kind, method.name)) else [method.name]
    return [f"{node.name}.{gap}" for gap in gaps]


def test_a_missing_or_stale_entry_is_found():
    source = (
        'def fit(data, *rest, seed=0):\n    """Fit.\n\n    Args:\n        data: A table, like\n'
        '            seed: no entry.\n        *rest: More.\n        old: Gone.\n    """'
    )
    assert gaps_in_function(ast.parse(source).body[0]) == ["fit(seed)", "fit has no old"]


def test_every_argument_field_and_result_is_documented():
    gaps = []
    for value in [*public.exported(), *public.parts()]:
        node = definition(value)
        text = ast.get_docstring(node) or ""
        if inspect.isclass(value):
            gaps += gaps_in_class(node, value) + ([] if text else [node.name])
        else:
            gaps += gaps_in_function(node)
            gaps += [] if "\nReturns:\n" in text else [f"what {node.name} returns"]
    assert gaps == []


def test_the_reference_names_the_papers_that_it_cites():
    nodes = map(definition, [*public.exported(), *public.parts()])
    texts = {
        (node.name, each.value.value)
        for node in nodes
        for each in ast.walk(node)
        if isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant)
    }
    assert {name for name, text in texts if re.search(r"[Tt]he\s+paper", str(text))} == set()
