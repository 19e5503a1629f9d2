"""Print the oldest version of each dependency that pyproject.toml allows, as pip's constraints."""

import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def floors():
    extras = PROJECT["optional-dependencies"]
    pins = []
    for requirement in [*PROJECT["dependencies"], *extras["dask"], *extras["parquet"]]:
        if not (found := re.match(r"([\w-]+)>=([\d.]+)", requirement)):
            raise ValueError(f"{requirement} has no lowest version in pyproject.toml")
        pins.append("==".join(found.groups()))
    return pins


if __name__ == "__main__":
    print(*floors(), sep="\n")
