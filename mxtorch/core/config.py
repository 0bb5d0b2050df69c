"""Configs: TOML files, checked against a system's typed settings."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import msgspec

from mxtorch.errors import MxtorchError, suggest
from mxtorch.text.decoding import read_lines
from mxtorch.trees.heads import HeadRules

Table = dict[str, Any]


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
        _check_keys(table, settings, "")
        return msgspec.convert(table, settings)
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
    merged = dict(base)
    for key, value in top.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _check_keys(value: object, expected: Any, prefix: str) -> None:
    """msgspec refuses an unknown key too, but suggests no other."""
    if not isinstance(value, Mapping):
        return
    if isinstance(expected, UnionType):
        for each in get_args(expected):
            _check_keys(value, each, prefix)
    elif get_origin(expected) is dict:
        for key, item in value.items():
            _check_keys(item, get_args(expected)[1], f"{prefix}{key}.")
    elif isinstance(expected, type) and issubclass(expected, Section):
        fields = {field.encode_name: field.type for field in msgspec.structs.fields(expected)}
        for key, item in value.items():
            if key not in fields:
                raise MxtorchError(f"unknown key '{prefix}{key}'; {suggest(str(key), fields)}")
            _check_keys(item, fields[key], f"{prefix}{key}.")
