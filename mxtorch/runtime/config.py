"""Configs: TOML files, checked against a system's typed settings."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import msgspec
from msgspec import Meta

from mxtorch.errors import MxtorchError, suggest
from mxtorch.io.decoding import read_lines
from mxtorch.runtime.storage import as_path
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

MAX_DEPTH = 64
"""The limit on how deep a config's tables and lists may nest, and on the length of a chain of `extends`."""

_TOO_DEEP = f"its tables or lists nest over {MAX_DEPTH} deep; check the brackets"


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of a typed table of a config."""


SectionT = TypeVar("SectionT", bound=Section)


def check_searches(presets: Mapping[str, object]) -> None:
    """Check the key `search`, which most systems have."""
    if "default" not in presets:
        raise MxtorchError("there is no default search; add a table [search.default]")


def check_heads(heads: str | Mapping[str, str]) -> None:
    """Check the key `heads`: a table of head rules, or the name of one."""
    if not isinstance(heads, str):
        HeadRules(heads)
    elif heads not in ("auto", "infer"):
        HeadRules.named(heads)


def bundled_configs() -> dict[str, Path]:
    """The file of each bundled config, by name."""
    package = Path(__file__).parents[1]
    # A wheel carries the configs inside the package; a checkout has them beside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in folder.glob("*.toml")}


def read_config(config: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Table:
    """The table of a bundled config, a TOML file or a mapping, with `overrides` (by dotted keys) laid over it.

    A config that says `extends = "NAME_OR_FILE"` is laid over that one.
    """
    if isinstance(config, Mapping):
        table = _extended(_plain(config, "config"), Path(), ())
    else:
        table = _read(config, Path(), ())
    if overrides and not isinstance(overrides, Mapping):
        raise MxtorchError(f'overrides is a mapping, such as {{"training.iterations": 5}}, not {overrides!r:.60}')
    for key, value in _plain(overrides or {}, "overrides").items():
        for name in reversed(key.split(".")):
            value = {name: value}
        table = _merged(table, _plain(value, "overrides"))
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
    except ValueError:
        return key, text
    except RecursionError:
        raise MxtorchError(f"--set {key}: {_TOO_DEEP}") from None


def validate(table: Mapping[str, Any], settings: type[SectionT], source: str) -> SectionT:
    """`table` as typed `settings`, or an error that names `source` and the key at fault, as it was written."""
    try:
        return msgspec.convert(_checked(table, settings, ""), settings)
    except (msgspec.ValidationError, MxtorchError) as error:
        raise MxtorchError(f"{source}: {str(error).replace('`$.', '`')}") from None


def with_former_keys(table: Table) -> Table:
    """One spelling of a config, whichever names its keys were given by.

    >>> with_former_keys({"training": {"lr": 0.1, "batch": 8}, "overrides": {"training.lr": 0.2}})
    {'training': {'rate': 0.1, 'batch': 8}, 'overrides': {'training.rate': 0.2}}
    """
    return {_former(key): with_former_keys(value) if isinstance(value, dict) else value for key, value in table.items()}


def _former(key: str) -> str:
    """The former spelling of a key, which is dotted in a table of overrides."""
    tables, dot, name = key.rpartition(".")
    return tables + dot + FORMER_KEYS.get(name, name)


def _read(config: object, folder: Path, parents: tuple[Path, ...]) -> Table:
    bundled = bundled_configs()
    if isinstance(config, str) and config in bundled:
        path = bundled[config]
    else:
        path = folder / as_path(config, "a config is the name of a bundled one, the path of a TOML file or a mapping")
    if not os.path.isfile(path):  # noqa: PTH113, as Path's raises on a name that is too long
        if "\n" in str(config):
            raise MxtorchError("the config is a text, and not the name of a file; pass tomllib.loads(text)")
        raise MxtorchError(f"{config}: no such config file or bundled config; {suggest(str(config), bundled)}")
    if path.resolve() in parents:
        raise MxtorchError(f"{path}: the config extends itself; remove one `extends`")
    if len(parents) >= MAX_DEPTH:
        raise MxtorchError(f"{parents[0]}: the chain of `extends` has over {MAX_DEPTH} configs; join some of them")
    text = "\n".join(read_lines(path)) + "\n"
    try:
        table = tomllib.loads(text)
    except ValueError as error:  # the class of a syntax error, and of a number with thousands of digits
        raise MxtorchError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise MxtorchError(f"{path}: {_TOO_DEEP}") from None
    return _extended(_plain(table, str(path)), path.parent, (*parents, path.resolve()))


def _plain(value: Any, source: str, depth: int = 0) -> Any:
    """A copy in TOML's types, of a depth that is safe to recurse over."""
    if depth > MAX_DEPTH:
        raise MxtorchError(f"{source}: {_TOO_DEEP}")
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise MxtorchError(f"{source}: the key {key!r:.40} is not a string; write it as in 'training.seed'")
        return {key: _plain(item, source, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, source, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's numbers, as from a search over settings


def _extended(table: Table, folder: Path, parents: tuple[Path, ...]) -> Table:
    base = table.pop("extends", None)
    if base is None:
        return table
    if not isinstance(base, str):
        raise MxtorchError(f"{parents[-1] if parents else 'config'}: `extends` is {base!r:.60}; name one config")
    return _merged(_read(base, folder, parents), table)


def _merged(base: Table, top: Table) -> Table:
    """`top` laid over `base`. A key replaces the one below it under either of its names."""
    replaced = set(map(_former, top))
    merged = {key: value for key, value in base.items() if key in top or _former(key) not in replaced}
    for key, value in top.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _checked(value: object, expected: Any, path: str) -> object:
    """`value` with each key under its present name.

    msgspec would find the same faults. But it suggests nothing for an unknown key, knows only a key's present name,
    and writes `[...]` for a name that the user chose, such as that of a search preset.
    """
    choices = get_args(expected) if get_origin(expected) in (UnionType, Union) else (expected,)
    prefix = f"{path}." if path else ""
    if isinstance(value, Mapping):
        for kind in choices:
            if get_origin(kind) is dict:
                return {key: _checked(item, get_args(kind)[1], f"{prefix}{key}") for key, item in value.items()}
            if isinstance(kind, type) and issubclass(kind, Section):
                return _checked_section(value, kind, prefix)
    try:
        msgspec.convert(value, expected)
    except msgspec.ValidationError as error:
        cause, _, inner = str(error).partition(" - at `$")
        raise MxtorchError(f"{cause} - at `{path}{inner or '`'}" if path else str(error)) from None
    return value


def _checked_section(table: Mapping[str, object], section: type[Section], prefix: str) -> Table:
    fields = {field.encode_name: field.type for field in msgspec.structs.fields(section)}
    present = {FORMER_KEYS.get(name, name): name for name in fields} | {name: name for name in fields}
    checked: Table = {}
    for key, item in table.items():
        if key not in present:
            raise MxtorchError(f"unknown key '{prefix}{key}'; {suggest(str(key), fields)}")
        name = present[key]
        if name in checked:
            raise MxtorchError(f"'{prefix}{_former(name)}' is the former name of '{prefix}{name}'; keep one of them")
        checked[name] = _checked(item, fields[name], f"{prefix}{key}")
    return checked
