"""Options that commands share are declared once, in groups."""

import pytest
from click.testing import CliRunner
from helpers import EXAMPLES

from natality.cli import app
from natality.cli.command import command
from natality.cli.options import BATCHING, DATED_READING, OUTPUT, READING, Option, numbers


def test_no_command_declares_a_shared_option_itself():
    shared = {option.name: option.help for option in (*DATED_READING, *OUTPUT, *BATCHING)}
    for name, each in app.commands.items():
        differing = {p.name for p in each.options if p.help != shared.get(p.name, p.help)}
        assert differing == ({"out"} if name.startswith("simulate") else set())


def test_an_option_that_is_declared_reaches_the_python_function():
    received = []

    @command(Option("--limit", str, "", keyword="limits", convert=numbers), *READING)
    def count(call):
        received.append(call.keywords)

    CliRunner().invoke(
        count, ["--by", "site", "--limit", "2,3", "--sheet", "2", "--code", "C=birth"]
    )
    assert received == [
        {"limits": [2, 3], "by": ["site"], "codes": {"C": "birth"}}
        | {"columns": {}, "where": None, "check": False, "skip_invalid": False}
    ]


def test_an_option_cannot_be_declared_twice():
    with pytest.raises(ValueError, match="duplicate"):
        command(Option("--json", bool, ""), *OUTPUT)(lambda call: None)


def test_out_must_not_be_a_file(run, tmp_path):
    (tmp_path / "taken").touch()
    ended = run("study", "--out", tmp_path / "taken")
    assert (ended.code, "is a file" in ended.err) == (2, True)


def test_every_command_that_batches_takes_memory(run):
    options = {name: command.params for name, command in app.commands.items()}
    lacking = {name for name in options if not any(each.name == "memory" for each in options[name])}
    assert lacking == {"matrix", "census"}
    command = ("simulate", "--females", 9, "--years", 9, "--studies", 3)
    assert run(*command, "--memory", "1MB").out == run(*command).out
    refused = run("study", "--memory", 16)
    assert (refused.code, "with its unit" in refused.err) == (2, True)


def test_a_mistyped_maturity_age_is_named(run):
    ended = run("vitals", EXAMPLES / "simulated_calves.csv", "--maturity-age", "8,5")
    assert (ended.code, '--maturity-age is "8,5"' in ended.err) == (2, True)


@pytest.mark.parametrize(
    ("command", "file", "unused"),
    [
        (["season", "--gestation", 5], "simulated_pregnancies", ["--birth-weight", 1500]),
        (["season", "--gestation", 5], "simulated_pregnancies", ["--onset", 20]),
        (["matrix"], "invented_life_table", ["--first-entry", "survival"]),
    ],
)
def test_an_option_that_has_no_effect_brings_a_warning(run, command, file, unused):
    ended = run(*command, EXAMPLES / f"{file}.csv", *unused, "--check")
    assert f"Warning: {unused[0]} was not used" in ended.out
