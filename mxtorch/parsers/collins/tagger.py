"""The tagger: a maximum entropy parser that has seen only flat trees, so that TAG is all it has learnt."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from mxtorch.core.system import Options, TrainJob
from mxtorch.errors import MxtorchError
from mxtorch.parsers.collins.config import TaggerSettings
from mxtorch.parsers.ratnaparkhi import train as ratnaparkhi
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.runtime.config import Table, read_config
from mxtorch.runtime.storage import ModelState
from mxtorch.trees.packed import PackedTrees
from mxtorch.trees.tree import ROOT, Tree

Distributions = NDArray[np.float32]
"""[tokens, tags]: P(t | S) for each token of a sentence."""

_PREFIX = "tagger_"  # of the names of its tensor files
_TAG_ALONE = {"heads": "english", **{f"templates.{idle}": ["bias"] for idle in ("chunk", "build", "check")}}
_SEARCH = {"default": {"beam": 20}}


def tagger_config(settings: TaggerSettings) -> Table:
    """The config that `settings` name, cut down to TAG, and checked."""
    config = read_config(settings.config, settings.overrides)
    if config.get("system", "ratnaparkhi") != "ratnaparkhi" or "context" in config:
        raise MxtorchError(
            f"tagger.config: {settings.config} is not a maximum entropy parser without a context network; try paper"
        )
    config = read_config(config, _TAG_ALONE) | {"search": _SEARCH}
    ratnaparkhi.check_config(config, f"the tagger's config {settings.config}")
    return config


def train_tagger(settings: TaggerSettings, job: TrainJob) -> RatnaparkhiParser:
    """The tagger takes most of the time to train, so it is what has checkpoints and what several processes share."""
    flat = PackedTrees(Tree(ROOT, [node for node in tree.subtrees() if node.is_leaf]) for tree in job.trees)
    return ratnaparkhi.train(job._replace(config=tagger_config(settings), trees=flat, dev=()))


def tag(
    tagger: RatnaparkhiParser, sentences: Sequence[Sequence[str]], given: Sequence[Sequence[str] | None]
) -> list[Distributions]:
    """Each sentence's distributions. A given tag is certain."""
    untagged = [tokens for tokens, tags in zip(sentences, given, strict=True) if not tags]
    found = iter(tagger.tag_distributions(untagged, Options()) if untagged else ())
    names = np.array(tagger.grammar.tags)
    return [
        np.equal.outer(np.array(tags), names).astype(np.float32) if tags else next(found).cpu().numpy()
        for tags in given
    ]


def store_tagger(tagger: RatnaparkhiParser) -> ModelState:
    """`tagger` as a part of another model."""
    description, files = tagger.store()
    return ModelState({"tagger": description}, {_PREFIX + name: file for name, file in files.items()})


def open_tagger(stored: ModelState, device: torch.device) -> RatnaparkhiParser:
    """The inverse of `store_tagger`."""
    files = {name.removeprefix(_PREFIX): file for name, file in stored.tensors.items() if name.startswith(_PREFIX)}
    return RatnaparkhiParser.open(ModelState(stored.description["tagger"], files), device)
