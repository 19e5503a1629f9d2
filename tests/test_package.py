"""The package's shape, and the manual's examples."""

import ast
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import EXAMPLES, ROOT
from matplotlib import pyplot as plt

import natality

MAY_IMPORT = {
    "engine": set(),
    "models": {"engine"},
    "fitting": {"models", "engine"},
    "report": {"fitting", "models", "engine"},
    "tables": set(),
    "cli": {"report", "fitting", "tables"},
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_run_one_way():
    against = set()
    for layer, allowed in MAY_IMPORT.items():
        for path in (ROOT / "natality" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [
                        f"{getattr(node, 'module', '')}.{own.name}".strip(".") for own in node.names
                    ]
                    used = {name.split(".")[1] for name in names if name.startswith("natality.")}
                    against |= {
                        (layer, path.name, own)
                        for own in used & MAY_IMPORT.keys() - allowed - {layer}
                    }
    # A result's summary() and plot() hand it to the report when they are called.
    assert against == {("fitting", "result.py", "report")}


@pytest.mark.parametrize(
    ("script", "absent"),
    [
        (
            "import natality.engine, natality.models, jax; assert not jax.config.jax_enable_x64",
            "pandas matplotlib numpyro",
        ),
        (
            "import natality.cli; natality.cli.app(['intervals', '--help'], standalone_mode=False)",
            "jax pandas",
        ),
    ],
)
def test_what_stays_unloaded(script, absent):
    check = f"{script}; import sys; assert not sys.modules.keys() & {set(absent.split())}"
    subprocess.run([sys.executable, "-c", check], check=True, capture_output=True)


def test_every_public_name_loads_and_is_documented():
    manual = " ".join(page.read_text() for page in PAGES)
    for module in (natality, natality.engine, natality.models):
        assert [
            name
            for name in module.__all__
            if not (getattr(module, name).__doc__ and name in manual)
        ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_their_results_load_back(page, run, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, names)
        for line in re.findall(r"^natality (.*)", block.replace("\\\n", ""), re.M):
            ended = run(*shlex.split(line, comments=True))
            assert ended.code == 0, ended.err
    for path in tmp_path.rglob("result.json"):
        loaded = natality.load_result(path)
        assert loaded.to_json() == path.read_text()
        figure = loaded.plot()
        plt.close(figure)
        assert (
            all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
            or loaded.kind == "groups"
        )
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
