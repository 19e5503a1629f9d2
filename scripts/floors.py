"""Print the lowest version of each dependency that pyproject.toml allows, as pip's constraints."""

import re
import tomllib
from itertools import chain
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def floors(requirements):
    """The lowest version of each, by its name."""
    lowest = {}
    for requirement in requirements:
        if not (found := re.match(r"([\w-]+)>=([\d.]+)", requirement)):
            raise ValueError(f"{requirement} has no lowest version in pyproject.toml")
        lowest[found[1]] = found[2]
    return lowest


if __name__ == "__main__":
    everything = chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    for name, version in floors(everything).items():
        print(f"{name}=={version}")
