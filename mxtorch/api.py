"""`load` and `train`, for every system."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import torch

from mxtorch.core.calibration import calibrate
from mxtorch.core.checkpoint import Checkpoint, name_run
from mxtorch.core.confidence import Calibrated, with_stored_calibration
from mxtorch.core.handle import Contents, Handle, Reference, Source, digest_of
from mxtorch.core.parser import Parser
from mxtorch.core.silver import spill_silver
from mxtorch.core.system import System, TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.models import bundled_models
from mxtorch.neural.hub import EncoderError
from mxtorch.parsers import DEFAULT_SYSTEM, find_system
from mxtorch.parsers.functions.attach import TaggerPlan, as_for_parser, with_shared_tagger, with_stored_tagger
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.distributed import joined
from mxtorch.runtime.storage import ModelState, check_writable, read_folder
from mxtorch.treebanks.tables import DEV, TRAIN, dataset_cells, is_dataset, trees_of_cells
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import Tree, as_tree, is_tree

Config = str | Path | Mapping[str, Any]


def load(model: str | Path = "english", *, device: str | torch.device | None = None) -> Parser:
    """Open a trained model.

    Args:
        model: The name of a bundled model, as `mxtorch models` lists them, or a model folder.
        device: Where it computes, such as "cpu" or "cuda:1". By default a CUDA GPU if there is one, and else the CPU.

    Returns:
        The parser.

    Raises:
        MxtorchError: If there is no such model or device, the model is damaged, or it needs an extra that is not
            installed or an encoder that cannot be had.

    Example:
        >>> load("english", device="cpu").parse("The dog barked.").tags
        ['DT', 'NN', 'VBD', '.']
    """
    with paused_collector():
        reference = _reference(_checked_name(model))
        return Parser(Handle(open_system(model, device, _with_parts), _reopen, reference, device))


def open_system(
    model: str | Path,
    device: str | torch.device | None,
    finish: Callable[[System, ModelState, torch.device], System] = lambda system, *_: system,
) -> System:
    """The bare system, or what `finish` makes of it and of all that is stored."""
    chosen, stored = choose_device(device), _read_model(model)
    with _opening(model):
        return finish(find_system(stored.description["system"], str(model)).open(stored, chosen), stored, chosen)


def _with_parts(system: System, stored: ModelState, device: torch.device) -> System:
    return with_stored_tagger(with_stored_calibration(system, stored.description), stored, device)


def _checked_name(model: object) -> str | Path:
    if not isinstance(model, str | os.PathLike) or model == "":
        raise MxtorchError(
            f"{model!r:.60} is no model's name or folder; the bundled ones are {', '.join(bundled_models())}"
        )
    return model if isinstance(model, str) else Path(model)


def _read_model(model: str | Path) -> ModelState:
    bundled = bundled_models()
    folder = bundled[model] if isinstance(model, str) and model in bundled else Path(model).expanduser()
    if not folder.exists():
        raise MxtorchError(f"{model}: no such model; name a model folder, or a bundled model: {', '.join(bundled)}")
    stored = read_folder(folder)
    if "checkpoint_of" in stored.description:
        raise MxtorchError(f"{folder}: this is the checkpoint of an unfinished run; finish it with train --resume")
    find_system(stored.description.get("system"), str(folder))
    return with_shared_tagger(stored, folder)


@contextmanager
def _opening(model: object) -> Iterator[None]:
    """Turns what a model's contents can raise into one message."""
    try:
        yield
    except (MxtorchError, KeyError, IndexError, TypeError, ValueError) as error:
        if isinstance(error, EncoderError) or isinstance(error.__cause__, ImportError):  # the model itself is whole
            raise
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise MxtorchError(f"{model}: the model is damaged ({cause}); copy or train it again") from error


def _reference(model: str | Path) -> Reference | None:
    """What names `model`, as it is now, in any process. None if there is no such model."""
    name = model if isinstance(model, str) and model in bundled_models() else str(Path(model).expanduser().absolute())
    index = bundled_models().get(name, Path(name)) / "model.json"
    return Reference(name, digest_of(index.read_bytes())) if index.is_file() else None


def _reopen(source: Source, device: str | torch.device | None) -> System:
    """The system of a parser that was pickled."""
    if isinstance(source, Contents):
        stored = source.stored()
        bare = find_system(stored.description["system"], "the pickled parser").open(stored, choose_device(device))
        return _with_parts(bare, stored, choose_device(device))
    if source.model in bundled_models():  # the name means this release's model, though an earlier one was pickled
        return open_system(source.model, device, _with_parts)
    system = open_system(source.model, device, _with_parts) if _reference(source.model) == source else None
    if system is None or _reference(source.model) != source:  # asked again, since training may be saving there now
        raise MxtorchError(
            f"{source.model}: the model has changed or gone since this parser was loaded, or this machine cannot "
            "see it; load it again, or send mxtorch.integrations.ray.portable(parser)"
        )
    return system


def train(
    config: Config | None,
    trees: Iterable[Tree],
    *,
    dev: Iterable[Tree] | None = None,
    silver: Iterable[Tree] | None = None,
    init: str | Path | Parser | None = None,
    overrides: Mapping[str, Any] | None = None,
    device: str | torch.device | None = None,
) -> Parser:
    """Train a parser. Under `torchrun`, every process makes the same call: they share the work, and each gets it.

    Args:
        config: The name of a bundled config, a TOML file, or a mapping. With `init` only its `[context.training]` and
            its credits are read, and None stands for settings that suit a few hundred trees or a few thousand.
        trees: Trees as from `read_trees`, NLTK trees, or a Hugging Face dataset with a column of bracketed trees.
            If they have function tags, which `read_trees` keeps with `functions=True`, a tagger is trained too.
        dev: Trees that are scored during training, decide when it stops, and calibrate its confidences.
        silver: Trees made by a parser, to learn from beside `trees`. They are read once and kept on disk, less any
            that have a sentence of `dev`. `training.gold_weight` and `training.silver_weight` weigh the two kinds.
        init: A context model to start from: a bundled name, a folder or a parser, which stays as it is. The tags and
            labels of `trees` are added to its own.
        overrides: Values that replace the config's, by dotted keys, as in `{"training.iterations": 5}`.
        device: Where it computes. By default a CUDA GPU if there is one, and else the CPU.

    Returns:
        The parser, which `Parser.save` writes to a folder.

    Raises:
        MxtorchError: If the config has an unknown key or a bad value, there are no trees, `init` has no context,
            or the system cannot learn from `silver`.

    Example:
        >>> trees = [Tree.from_string("(TOP (S (NP (NNS Dogs)) (VP (VBP bark))))")] * 5
        >>> print(train("paper", trees, device="cpu").parse(["Dogs", "bark"]))
        (TOP (S (NP (NNS Dogs)) (VP (VBP bark))))
    """
    return run_training(config, trees, dev, overrides, device, silver=silver, init=init)


def run_training(
    config: Config | None,
    trees: Iterable[Tree],
    dev: Iterable[Tree] | None,
    overrides: Mapping[str, Any] | None,
    device: str | torch.device | None,
    out: Path | None = None,
    resume: bool = False,
    *,
    silver: Iterable[Tree] | None = None,
    init: str | Path | Parser | None = None,
) -> Parser:
    """`train`; and, given `out`, keep checkpoints beside that folder and save the model in it."""
    plan = _from_nothing(config, overrides) if init is None else _from_model(init, config, overrides)
    name = plan.config.get("system", DEFAULT_SYSTEM)
    if silver is not None and not find_system(name, "config").takes_silver:
        raise MxtorchError(f"the system {name!r} takes no silver trees; train on them as on gold ones, or use 'rich'")
    with joined(choose_device(device)) as (group, chosen):
        if out and group.rank == 0:
            check_writable(out)
        tagged = PackedTrees(_trees(trees, TRAIN)), PackedTrees(_trees(dev, DEV))
        train_trees, dev_trees = map(plan.tagger.for_parser, tagged)
        if not train_trees:
            raise MxtorchError("there are no trees to train on")
        batches = () if silver is None else spill_silver(map(as_for_parser, _trees(silver, TRAIN)), dev_trees)
        run = name_run(plan.config | plan.origin, chain([train_trees, dev_trees], batches))
        if len(set(group.gather(run))) > 1:
            raise MxtorchError("the processes were given different trees or configs; give each the whole treebank")
        checkpoint = Checkpoint(out, run, resume=resume, group=group) if out else None
        system = plan.train(TrainJob(plan.config, train_trees, dev_trees, chosen, checkpoint, group, batches))
        if dev_trees and (calibration := group.broadcast(None if group.rank else calibrate(system, dev_trees))):
            system = Calibrated(system, calibration)
        system = plan.tagger.add_tagger(system, *tagged, chosen, group)
        parser = Parser(Handle(system, _reopen, device=device))
        if out and checkpoint and group.rank == 0:
            parser.save(out)
            checkpoint.remove()
            logging.getLogger("mxtorch").info("Saved the model in %s", out)
        group.gather(None)  # no rank goes on before the model is saved
    return parser


class _TrainPlan(NamedTuple):
    config: Table
    train: Callable[[TrainJob], System]
    origin: Table  # what else decides the result, and so which checkpoints belong to the run
    tagger: TaggerPlan


def _from_nothing(config: Config | None, overrides: Mapping[str, Any] | None) -> _TrainPlan:
    if config is None:
        raise MxtorchError("training needs a config, such as 'rich', or a model to start from in init")
    table, source = read_config(config, overrides), "config" if isinstance(config, Mapping) else f"config {config}"
    system_type = find_system(table.get("system", DEFAULT_SYSTEM), source)
    tagger = TaggerPlan.take(table, source)
    system_type.check_config(table, source)
    return _TrainPlan(table, system_type.train, {}, tagger)


def _from_model(init: str | Path | Parser, config: Config | None, overrides: Mapping[str, Any] | None) -> _TrainPlan:
    from mxtorch.parsers.ratnaparkhi.context.transfer import fine_tune, fine_tuning_config
    from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser

    name = "init" if isinstance(init, Parser) else str(init)
    stored = init._handle.system.store() if isinstance(init, Parser) else _read_model(_checked_name(init))
    tagger = TaggerPlan.take(read_config(config or {}, overrides), "config", stored)
    overrides = {key: value for key, value in (overrides or {}).items() if key.partition(".")[0] != "functions"}
    table = fine_tuning_config(stored, {} if config is None else read_config(config), overrides, name)
    with _opening(name):
        initial = RatnaparkhiParser.open(stored, torch.device("cpu"))
    return _TrainPlan(table, partial(fine_tune, initial), {"init": Contents.of(stored).digest}, tagger)


def _trees(trees: Iterable[Tree] | None, splits: tuple[str, ...]) -> Iterable[Tree]:
    if trees is None:
        return ()
    if is_dataset(trees):
        cells = dataset_cells(trees, "the dataset", None, splits, "keep one with select_columns")
        trees = trees_of_cells(cells, functions=True)
    if is_tree(trees):
        return [_checked(trees)]
    given: Iterable[object] = trees if isinstance(trees, Iterable) and not isinstance(trees, str | bytes) else [trees]
    return map(_checked, given)


def _checked(tree: object) -> Tree:
    if not is_tree(tree):
        raise MxtorchError(f"training takes trees, but got {tree!r:.60}; read files with mxtorch.read_trees")
    return as_tree(tree, functions=True)
