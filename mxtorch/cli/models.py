"""List the bundled models: the names that --model takes."""

import argparse
import json
from pathlib import Path

from mxtorch.models import ALIASES, DESCRIPTIONS, bundled_models


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def run(args: argparse.Namespace) -> int:
    rows = [("Name", "Size", "Needs", "Description")]
    rows += [_row(name, folder) for name, folder in bundled_models().items()]
    names, sizes, needs, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    for row in rows:
        print(f"{row[0]:<{names}}  {row[1]:>{sizes}}  {row[2]:<{needs}}  {row[3]}".rstrip())
    return 0


def _row(name: str, folder: Path) -> tuple[str, str, str, str]:
    if name in ALIASES:
        return name, "", "", f"another name for {ALIASES[name]}"
    return name, _size(folder), _needs(folder), DESCRIPTIONS.get(name, "")


def _size(folder: Path) -> str:
    return f"{sum(file.stat().st_size for file in folder.iterdir()) / 1e6:.1f} MB"


def _needs(folder: Path) -> str:
    """What must be installed beyond mxtorch itself. Only a model with a pretrained encoder describes one."""
    return "the neural extra" if "encoder" in json.loads((folder / "model.json").read_bytes()) else "nothing"
