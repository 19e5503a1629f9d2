import runpy
from pathlib import Path

import pytest
from helpers import EXAMPLES, ROOT

import natality


@pytest.fixture(scope="session")
def results():
    """Some of every kind, by name. Those that are slow to fit are results of the examples."""
    paths = [
        *(ROOT / "tests" / "release" / "0.1.0").glob("*/"),
        *(Path(__file__).parent / "saved").glob("*.json"),
    ]
    life, sightings, dates = (
        natality.read_table(EXAMPLES / f"{name}.csv")
        for name in ("invented_life_table", "simulated_sightings", "simulated_birth_dates")
    )
    litters = runpy.run_path(str(EXAMPLES / "litter_sizes.py"))
    return {path.stem: natality.load_result(path) for path in paths if path.stem != "surface"} | {
        "life_table": natality.analyze_matrix(life.iloc[:, :2]),
        "check": natality.fit_intervals(sightings, check=True),
        "births": natality.fit_season(dates),
        "inference": natality.infer(
            litters["LitterSizes"](), litters["simulated_young"](50), "wald"
        ),
    }
