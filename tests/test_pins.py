"""`run.sh` and CI install exactly the versions in constraints.txt."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def test_every_dependency_is_pinned_within_its_range():
    lines = [line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines()]
    pins = {canonicalize_name(name): version for name, version in lines}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [extra for name, extra in project["optional-dependencies"].items() if name != "neural"]
    wanted = [Requirement(text) for texts in (project["dependencies"], *extras) for text in texts]
    loose = [
        r for r in wanted if r.name != project["name"] and pins.get(canonicalize_name(r.name), "0") not in r.specifier
    ]
    unpinned = {canonicalize_name(r.name) for r in wanted} - pins.keys() - {project["name"]}
    assert (loose, unpinned) == ([], set())
