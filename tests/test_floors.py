"""The main commands on the lowest versions that pyproject.toml allows. `make floors` runs these.

Each is kept small. The rest of the suite judges their answers.
"""

import math
import shlex
from importlib.metadata import version

import pytest
from floors import PROJECT, floors
from helpers import ROOT
from packaging.version import Version

import natality

pytestmark = pytest.mark.floors
SIGHTINGS = "intervals examples/simulated_sightings.csv --formula 'birth ~ yspb + I(yspb^2)'"
COMMANDS = {
    "intervals": f"{SIGHTINGS} --draws 50",
    "vitals": "vitals examples/simulated_calves.csv --weaning-age 2 --states 8 --survival ~1 "
    "--calf-survival ~1 --birth ~yspb --detection ~1 --calf-detection ~1 --draws 0",
    "assess": "assess examples/simulated_scenario.toml --method sir --proposals 5000 --draws 50",
    "calibrate": "calibrate examples/invented_catches.csv --target 9000 --target-year 1999 "
    "--variant 3a",
    "curves": "curves examples/simulated_births_by_age.csv --loss poisson --model brass --draws 0",
    "season": "season examples/simulated_pregnancies.csv --gestation 5 --draws 0",
    "census": "census examples/simulated_census.csv",
    "matrix": "matrix examples/invented_life_table.csv",
}


@pytest.fixture(autouse=True)
def _in_the_project(monkeypatch):
    monkeypatch.chdir(ROOT)


def test_the_lowest_versions_are_installed():
    lowest = floors(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"])
    assert [name for name in lowest if Version(version(name)) != Version(lowest[name])] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_help_and_writes_its_report(command, run, tmp_path):
    assert "--out" in run(command, "--help").out
    ended = run(*shlex.split(COMMANDS[command]), "--out", tmp_path)
    assert ended.code == 0, ended.err
    assert natality.load_result(tmp_path).status.usable
    assert "</html>" in (tmp_path / "report.html").read_text("utf-8")
    assert list(tmp_path.glob("*.png"))


def test_a_mistaken_option_is_a_message(run):
    ended = run(*shlex.split(SIGHTINGS), "--draws", "many")
    assert ended.code == 2
    assert "--draws" in ended.err


def test_a_posterior_is_sampled_and_goes_to_arviz(run, tmp_path):
    ended = run(*shlex.split(SIGHTINGS), "--posterior", "--draws", 40, "--out", tmp_path)
    assert ended.code == 0, ended.err
    result = natality.load_result(tmp_path)
    assert math.prod(result.to_arviz().posterior["fecundity"].shape) == 40


def test_dask_runs_a_batch():
    from distributed import Client

    with Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as client:
        doubled = natality.engine.Batcher(executor=client).map(twice, [1, 2, 3])
    assert doubled.tolist() == [2, 4, 6]


def twice(number):
    return 2 * number
