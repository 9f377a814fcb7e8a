"""Print what pygld needs to be built and to run, except its pinned LAMMPS, one name a line."""

import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
needed = settings["build-system"]["requires"] + settings["project"]["dependencies"]
print(*(line for line in needed if not line.startswith("lammps")), sep="\n")
