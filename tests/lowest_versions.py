"""Prints pip constraints that hold each dependency to the lowest version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
groups = (project["dependencies"], *project["optional-dependencies"].values())
print(*sorted({line.replace(">=", "==") for group in groups for line in group if ">=" in line}), sep="\n")
