"""The SYSTEM arguments of `mxtorch compare`: `[NAME=]PATH[,KEY=VALUE]...`."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import display_name
from mxtorch.trees.drawing.characters import visible

_BUNDLED = {path.parent.name: path.parent for path in (Path(__file__).parents[1] / "models").glob("*/model.json")}
_LAST_SETTING = re.compile(r"(.+), *(\w+)=([^,=/\\]*)", re.DOTALL)
_MODEL_KEYS, _FILE_KEYS = ("search", "beam"), ("speed", "size")


class Contender(NamedTuple):
    name: str
    path: str
    model: Path | None = None  # its folder; None for a file or folder of trees
    search: str | None = None
    beam: int | None = None
    speed: float | None = None  # sentences a second
    size: float | None = None  # megabytes


def read_contenders(arguments: Sequence[str]) -> list[Contender]:
    """The systems, each with a name of its own."""
    contenders = list(map(_read, arguments))
    paths = Counter(Path(path).name for path in {each.path for each in contenders})
    named: dict[str, Contender] = {}
    for each in contenders:
        base = Path(each.path).name
        wanted = visible(each.name or _default_name(each, base if base and paths[base] == 1 else each.path))
        names = (wanted if number == 1 else f"{wanted} ({number})" for number in count(1))
        name = next(name for name in names if name not in named)
        named[name] = each._replace(name=name)
    return list(named.values())


def _default_name(contender: Contender, path: str) -> str:
    settings = ", ".join(filter(None, [contender.search, f"beam {contender.beam}" if contender.beam else ""]))
    return display_name(path) + (f" ({settings})" if settings else "")


def _read(argument: str) -> Contender:
    """Paths may hold `=` and `,` too, so the argument is cut only as far as it takes to find one that exists."""
    text, settings = argument, dict[str, str]()
    while not (found := _name_and_path(text)):
        if not (match := _LAST_SETTING.fullmatch(text)):
            raise MxtorchError(
                f"{visible(text):.200}: no such file or model; give a file of trees, a model folder or a bundled model "
                f"({', '.join(_BUNDLED)}), as in NAME=PATH or PATH,search=fast"
            )
        text = match[1]
        settings.setdefault(match[2], match[3])
    name, path = found
    model = _BUNDLED.get(path) or (Path(path) if Path(path, "model.json").is_file() else None)
    try:
        return Contender(name, path, model, *_values(settings, is_model=model is not None))
    except MxtorchError as error:
        raise MxtorchError(f"{visible(argument)}: {error}") from None


def _name_and_path(text: str) -> tuple[str, str] | None:
    cuts = [("", text), *((text[: sign.start()], text[sign.end() :]) for sign in re.finditer("=", text))]
    for name, given in cuts:
        # After `NAME=`, not every shell expands a tilde. Unlike Path's methods, these raise on no text.
        path = os.path.expanduser(given)  # noqa: PTH111
        is_setting = re.search(rf",\s*(?:{'|'.join(_MODEL_KEYS + _FILE_KEYS)})$", name)
        if not is_setting and (path == "-" or path in _BUNDLED or os.path.exists(path)):  # noqa: PTH110
            return name.strip(), path
    return None


def _values(settings: dict[str, str], is_model: bool) -> tuple[str | None, int | None, float | None, float | None]:
    kind, keys = ("a model", _MODEL_KEYS) if is_model else ("a file of trees", _FILE_KEYS)
    for key in settings:
        if key not in keys:
            raise MxtorchError(f"{kind} has no setting {key!r}; {suggest(key, keys)}")
    beam = settings.get("beam")
    if beam is not None and not re.fullmatch(r"[1-9][0-9]{0,8}", beam):
        raise MxtorchError(f"beam is {beam!r}; give a whole number of 1 or more")
    speed, size = (_amount(key, settings[key]) if key in settings else None for key in _FILE_KEYS)
    return settings.get("search"), int(beam) if beam else None, speed, size


def _amount(key: str, text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0.001 <= float(text) <= 1e9:
        raise MxtorchError(f"{key} is {text!r}; give a number from 0.001 to 1000000000 with no unit, such as 43.5")
    return float(text)
