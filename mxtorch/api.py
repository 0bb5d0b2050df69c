"""`load` and `train`, for every system."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from mxtorch.core.calibration import calibrate
from mxtorch.core.checkpoint import Checkpoint, name_run
from mxtorch.core.confidence import Calibrated, with_stored_calibration
from mxtorch.core.handle import Contents, Handle, Reference, Source, digest_of
from mxtorch.core.parser import Parser
from mxtorch.core.system import System, TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.parsers import DEFAULT_SYSTEM, SystemType, find_system
from mxtorch.parsers import SYSTEMS as SYSTEMS
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import read_config
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.distributed import joined
from mxtorch.runtime.storage import check_writable, read_folder
from mxtorch.treebanks.tables import DEV, TRAIN, dataset_cells, is_dataset, trees_of_cells
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import Tree

Config = str | Path | Mapping[str, Any]

_Entry = SystemType
_BUNDLED = Path(__file__).with_name("models")


def load(model: str | Path = "english", *, device: str | torch.device | None = None) -> Parser:
    """Open a bundled model by its name, or a model folder. `device` is by default the best available."""
    reference = _reference(model)
    with paused_collector():
        return Parser(Handle(open_system(model, device, with_stored_calibration), _reopen, reference, device))


def open_system(
    model: str | Path,
    device: str | torch.device | None,
    finish: Callable[[System, Mapping[str, Any]], System] = lambda system, _: system,
) -> System:
    """The bare system, or what `finish` makes of it and of its model.json."""
    chosen, bundled = choose_device(device), _bundled()
    folder = bundled[model] if isinstance(model, str) and model in bundled else Path(model).expanduser()
    if not folder.exists():
        raise MxtorchError(f"{model}: no such model; name a model folder, or a bundled model: {', '.join(bundled)}")
    stored = read_folder(folder)
    if "checkpoint_of" in stored.description:
        raise MxtorchError(f"{folder}: this is the checkpoint of an unfinished run; finish it with train --resume")
    system_type = find_system(stored.description.get("system"), str(folder))
    try:
        return finish(system_type.open(stored, chosen), stored.description)
    except (MxtorchError, KeyError, IndexError, TypeError, ValueError) as error:
        if isinstance(error.__cause__, ImportError):  # the model is whole, but needs an extra
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise MxtorchError(f"{folder}: the model is damaged ({cause}); copy or train it again") from error


def _bundled() -> dict[str, Path]:
    return {path.parent.name: path.parent for path in _BUNDLED.glob("*/model.json")}


def _reference(model: str | Path) -> Reference | None:
    """What names `model`, as it is now, in any process. None if there is no such model."""
    name = model if isinstance(model, str) and model in _bundled() else str(Path(model).expanduser().absolute())
    index = _bundled().get(name, Path(name)) / "model.json"
    return Reference(name, digest_of(index.read_bytes())) if index.is_file() else None


def _reopen(source: Source, device: str | torch.device | None) -> System:
    """The system of a parser that was pickled."""
    if isinstance(source, Contents):
        stored = source.stored()
        bare = find_system(stored.description["system"], "the pickled parser").open(stored, choose_device(device))
        return with_stored_calibration(bare, stored.description)
    system = open_system(source.model, device, with_stored_calibration) if _reference(source.model) == source else None
    if system is None or _reference(source.model) != source:  # asked again, since training may be saving there now
        raise MxtorchError(
            f"{source.model}: the model has changed or gone since this parser was loaded, or this machine cannot "
            "see it; load it again, or send mxtorch.integrations.ray.portable(parser)"
        )
    return system


def train(
    config: Config,
    trees: Iterable[Tree],
    *,
    dev: Iterable[Tree] | None = None,
    overrides: Mapping[str, Any] | None = None,
    device: str | torch.device | None = None,
) -> Parser:
    """Train a parser on `trees`: as from `read_trees`, or a Hugging Face dataset with a column of bracketed trees.

    `config` is the name of a bundled config, a TOML file or a mapping, and `overrides` replaces its values by dotted
    keys, as in `{"training.iterations": 5}`. `dev` trees are scored during training, decide when it stops, and
    calibrate its confidences. Under `torchrun`, every process must make the same call: they share the work, and each
    gets the parser.
    """
    return run_training(config, trees, dev, overrides, device)


def run_training(
    config: Config,
    trees: Iterable[Tree],
    dev: Iterable[Tree] | None,
    overrides: Mapping[str, Any] | None,
    device: str | torch.device | None,
    out: Path | None = None,
    resume: bool = False,
) -> Parser:
    """`train`; and, given `out`, keep checkpoints beside that folder and save the model in it."""
    table, source = read_config(config, overrides), "config" if isinstance(config, Mapping) else f"config {config}"
    system_type = find_system(table.get("system", DEFAULT_SYSTEM), source)
    system_type.check_config(table, source)
    with joined(choose_device(device)) as (group, chosen):
        if out and group.rank == 0:
            check_writable(out)
        train_trees, dev_trees = _packed(trees, TRAIN), _packed(() if dev is None else dev, DEV)
        if not train_trees:
            raise MxtorchError("there are no trees to train on")
        run = name_run(table, [train_trees, dev_trees])
        if len(set(group.gather(run))) > 1:
            raise MxtorchError("the processes were given different trees or configs; give each the whole treebank")
        checkpoint = Checkpoint(out, run, resume=resume, group=group) if out else None
        system = system_type.train(TrainJob(table, train_trees, dev_trees, chosen, checkpoint, group))
        if dev_trees and (calibration := group.broadcast(None if group.rank else calibrate(system, dev_trees))):
            system = Calibrated(system, calibration)
        parser = Parser(Handle(system, _reopen, device=device))
        if out and checkpoint and group.rank == 0:
            parser.save(out)
            checkpoint.remove()
            logging.getLogger("mxtorch").info("Saved the model in %s", out)
        group.gather(None)  # no rank goes on before the model is saved
    return parser


def _packed(trees: Iterable[Tree], splits: tuple[str, ...]) -> PackedTrees:
    if is_dataset(trees):
        trees = trees_of_cells(dataset_cells(trees, "the dataset", None, splits, "keep one with select_columns"))
    given: Iterable[object] = trees if isinstance(trees, Iterable) and not isinstance(trees, str) else [trees]
    return PackedTrees(map(_checked, given))


def _checked(tree: object) -> Tree:
    if not isinstance(tree, Tree):
        raise MxtorchError(f"training takes trees, but got {tree!r:.60}; read files with mxtorch.read_trees")
    return tree
