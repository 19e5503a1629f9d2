"""The package's shape, and the manual's examples."""

import re
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest
from helpers import EXAMPLES, ROOT
from matplotlib import pyplot as plt

import natality
import natality.fitting

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("tutorial", "projection", "missed-births", "embedding", "own-model", "steps")


@pytest.mark.parametrize(
    ("script", "absent"),
    [
        (
            "import natality.engine, natality.models, natality.fitting, jax; "
            "assert not jax.config.jax_enable_x64",
            "pandas matplotlib numpyro",
        ),
        ("import natality.tables.table, natality.tables.read", "jax"),
        (
            "import natality.cli; natality.cli.app(['intervals', '--help'], standalone_mode=False)",
            "jax pandas",
        ),
    ],
)
def test_what_stays_unloaded(script, absent):
    check = f"{script}; import sys; assert not sys.modules.keys() & {set(absent.split())}"
    subprocess.run([sys.executable, "-c", check], check=True, capture_output=True)


def words_in_code(markdown):
    """The whole words that stand in a code block or a code span."""
    code = re.findall(r"^```.*?^```|`[^`]+`", markdown, re.M | re.S)
    return set(re.findall(r"\w+", " ".join(code)))


def test_only_a_whole_word_in_code_documents_a_name():
    page = (
        "To project, see `models.projection(x)` or assess.\n```sh\nfit_all\n```\nThen `a` or `b`."
    )
    assert words_in_code(page) == {"models", "projection", "x", "sh", "fit_all", "a", "b"}


@pytest.mark.parametrize(
    "module",
    [natality, natality.engine, natality.models, natality.fitting],
    ids=lambda module: module.__name__,
)
def test_every_public_name_loads_and_is_documented(module):
    documented = set().union(*(words_in_code(page.read_text()) for page in PAGES))
    assert module.__all__
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
    assert [name for name in module.__all__ if name not in documented] == []


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem in SLOW_PAGES)) for page in PAGES],
    ids=lambda page: page.name,
)
def test_the_manuals_examples_run_as_printed_and_load_back(
    page, run, tmp_path, monkeypatch, capsys
):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, names, printed = page.read_text("utf-8"), {}, []
    for language, block in re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(block, names)
            printed += capsys.readouterr().out.splitlines()
        for line in re.findall(r"^natality (.*)", block.replace("\\\n", ""), re.M):
            ended = run(*shlex.split(line, comments=True))
            assert ended.code == 0, ended.err
            printed += ended.out.splitlines()
    for block in re.findall(r"^```text\n(.*?)^```", text, re.M | re.S):
        assert [line for line in block.splitlines() if line not in printed] == []
    for path in tmp_path.rglob("result.json"):
        loaded = natality.load_result(path)
        assert loaded.to_json() == path.read_text()
        figure = loaded.plot()
        plt.close(figure)
        assert (
            all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
            or loaded.kind == "groups"
        )


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings: a repeat of one gets a number."""
    seen = Counter()
    for heading in re.findall(r"^#+ +(.*)", prose(page), re.M):
        words = re.sub(r"\]\(.*?\)", "", heading).strip().lower()
        seen[re.sub(r"[^\w -]", "", words).replace(" ", "-")] += 1
    return {f"{name}-{n}" if n else name for name, count in seen.items() for n in range(count)}


def broken_links(page):
    text = re.sub(r"`[^`]+`", "code", prose(page))
    # Inline links and images, the definitions of reference links, and HTML.
    link = r"""(?:\]\(|^\[[^]^]+\]: +|\b(?:src|href)=["'])([^\s)"']+)"""
    broken = []
    for target in re.findall(link, text, re.M):
        url = urlsplit(target)
        if url.scheme:
            continue
        path = page.parent / unquote(url.path) if url.path else page
        has_anchor = url.fragment and path.suffix == ".md"
        if not path.exists() or (has_anchor and unquote(url.fragment) not in anchors(path)):
            broken.append(target)
    return broken


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# The `--by` flag\n## Use\n## Use\n```sh\n# Comment\n```\n")
    (tmp_path / "a.md").write_text(
        "# Top\n[a](#top) [b](b.md#the---by-flag) [c](b.md#use-1) [d](https://example.org/x.md)\n"
        "`f[0](x)` [e](#use) [f](b.md#comment) ![g](g.png) <img src='h.svg'>\n[i]: i.md\n"
    )
    assert broken_links(tmp_path / "a.md") == ["#use", "b.md#comment", "g.png", "h.svg", "i.md"]


def test_the_manuals_links_images_and_anchors_exist():
    pages = [*PAGES, EXAMPLES / "README.md"]
    assert [(page.name, target) for page in pages for target in broken_links(page)] == []
