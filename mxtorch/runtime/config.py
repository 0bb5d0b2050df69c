"""Configs: TOML files, checked against a system's typed settings."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import read_lines
from mxtorch.trees.heads import HeadRules

Table = dict[str, Any]

Count = Annotated[int, Meta(ge=1)]
Natural = Annotated[int, Meta(ge=0)]
Positive = Annotated[float, Meta(gt=0, le=1e30)]
Gigabytes = Annotated[float, Meta(ge=0, le=1e9)]
Lines = Annotated[list[str], Meta(min_length=1)]
Rate = Annotated[float, Meta(gt=0, le=1)]
Share = Annotated[float, Meta(ge=0, lt=1)]
Seed = Annotated[int, Meta(ge=0, lt=1 << 32)]

FORMER_KEYS = {
    "lr": "rate",
    "encoder_lr": "encoder_rate",
    "weight_decay": "decay",
    "max_grad_norm": "clip",
    "ema_decay": "average",
    "batch_size": "batch",
}
"""For each of these keys, the name that it had in release 0.1, which works wherever the key does."""

_SYNONYMS = FORMER_KEYS | {former: key for key, former in FORMER_KEYS.items()}


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of a typed table of a config."""


SectionT = TypeVar("SectionT", bound=Section)


def check_searches(presets: Mapping[str, object]) -> None:
    """The key `search`, which most systems have."""
    if "default" not in presets:
        raise MxtorchError("there is no default search; add a table [search.default]")


def check_heads(heads: str | Mapping[str, str]) -> None:
    """The key `heads`, likewise."""
    if not isinstance(heads, str):
        HeadRules(heads)
    elif heads not in ("auto", "infer"):
        HeadRules.named(heads)


def bundled_configs() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries the configs inside the package; a checkout has them beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in folder.glob("*.toml")}


def read_config(config: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Table:
    """The table of a bundled config, a TOML file or a mapping, with `overrides` (by dotted keys) laid over it.

    A config that says `extends = "NAME_OR_FILE"` is laid over that one.
    """
    table = _extended(dict(config), Path(), ()) if isinstance(config, Mapping) else _read(config, Path(), ())
    for key, value in (overrides or {}).items():
        for name in reversed(key.split(".")):
            value = {name: value}
        table = _merged(table, value)
    return table


def parse_override(assignment: str) -> tuple[str, Any]:
    """The key and the value of `KEY=VALUE`. A value that is not TOML is a string.

    >>> parse_override("training.iterations=5"), parse_override("training.optimizer=gis")
    (('training.iterations', 5), ('training.optimizer', 'gis'))
    """
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise MxtorchError(f"--set {assignment}: write KEY=VALUE, as in training.iterations=5")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text


def validate(table: Mapping[str, Any], settings: type[SectionT], source: str) -> SectionT:
    """`table` as typed `settings`, or an error that names `source` and the key at fault."""
    try:
        return msgspec.convert(_with_checked_keys(table, settings, ""), settings)
    except (msgspec.ValidationError, MxtorchError) as error:
        raise MxtorchError(f"{source}: {str(error).replace('`$.', '`')}") from None


def _read(config: str | Path, folder: Path, parents: tuple[Path, ...]) -> Table:
    bundled = bundled_configs()
    path = bundled[config] if isinstance(config, str) and config in bundled else folder / config
    if not path.is_file():
        raise MxtorchError(f"{config}: no such config file or bundled config; {suggest(str(config), bundled)}")
    if path.resolve() in parents:
        raise MxtorchError(f"{path}: the config extends itself; remove one `extends`")
    try:
        table = tomllib.loads("\n".join(read_lines(path)) + "\n")
    except tomllib.TOMLDecodeError as error:
        raise MxtorchError(f"{path}: not valid TOML: {error}") from None
    return _extended(table, path.parent, (*parents, path.resolve()))


def _extended(table: Table, folder: Path, parents: tuple[Path, ...]) -> Table:
    base = table.pop("extends", None)
    return table if base is None else _merged(_read(str(base), folder, parents), table)


def _merged(base: Table, top: Table) -> Table:
    merged = {key: value for key, value in base.items() if key in top or _SYNONYMS.get(key) not in top}
    for key, value in top.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _with_checked_keys(value: object, expected: Any, prefix: str) -> object:
    """`value` with each key under its present name. msgspec refuses an unknown key too, but suggests no other."""
    if not isinstance(value, Mapping):
        return value
    if isinstance(expected, UnionType):
        for each in get_args(expected):
            value = _with_checked_keys(value, each, prefix)
    elif get_origin(expected) is dict:
        return {key: _with_checked_keys(item, get_args(expected)[1], f"{prefix}{key}.") for key, item in value.items()}
    elif isinstance(expected, type) and issubclass(expected, Section):
        fields = {field.encode_name: field.type for field in msgspec.structs.fields(expected)}
        names = {FORMER_KEYS.get(name, name): name for name in fields} | {name: name for name in fields}
        checked = {}
        for key, item in value.items():
            if key not in names:
                raise MxtorchError(f"unknown key '{prefix}{key}'; {suggest(str(key), fields)}")
            if names[key] in checked:
                raise MxtorchError(f"'{prefix}{key}' is another name for '{prefix}{_SYNONYMS[key]}'; keep one of them")
            checked[names[key]] = _with_checked_keys(item, fields[names[key]], f"{prefix}{key}.")
        return checked
    return value


def with_former_keys(table: Table) -> Table:
    """One spelling of a config, whichever names its keys were given by.

    >>> with_former_keys({"training": {"lr": 0.1, "batch": 8}})
    {'training': {'rate': 0.1, 'batch': 8}}
    """
    return {
        FORMER_KEYS.get(key, key): with_former_keys(value) if isinstance(value, dict) else value
        for key, value in table.items()
    }
