"""Print the lowest versions that pyproject.toml allows, as requirements for pip.

With no argument, those of the dependencies. With extras, as in `spacy,nltk`, those of the extras alone: their libraries
need newer dependencies than mxtorch does, so the two cannot be lowest at once.
"""

import sys
import tomllib
from pathlib import Path


def lowest(extras: list[str]) -> list[str]:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    optional = project["optional-dependencies"]
    if unknown := set(extras) - optional.keys():
        sys.exit(f"there is no extra {min(unknown)!r}; choose from {', '.join(optional)}")
    requirements = [each for extra in extras for each in optional[extra]] if extras else project["dependencies"]
    return [requirement.replace(">=", "==") for requirement in requirements if ">=" in requirement]


if __name__ == "__main__":
    print(*lowest(" ".join(sys.argv[1:]).replace(",", " ").split()), sep="\n")
