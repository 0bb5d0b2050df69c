"""A second course of training for a context network, which dwells on general English.

CRAFT is half of the words, but most users' text is more like MASC's and GUM's.
"""

import logging
from functools import partial
from pathlib import Path

import torch
from corpora import Document, trees_by_corpus

from mxtorch.neural.trainer import TrainerSettings, fit
from mxtorch.parsers.ratnaparkhi.context.train import examples_of, loss
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.sample import replays
from mxtorch.parsers.ratnaparkhi.train import derive_sentence
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import read_config
from mxtorch.runtime.distributed import ALONE
from mxtorch.runtime.storage import ModelState, read_folder, write_folder

REPEATS = {"masc": 3, "gum": 3, "craft": 1}
"""How often an epoch has each training tree."""

COURSE = TrainerSettings(epochs=8, batch_size=1400, lr=3e-3, warmup=0.02, weight_decay=0.05, seed=1)
DROPOUT = {"context.dropout": 0.28, "context.input_dropout": 0.15}  # more than at first, since it repeats its trees


def polish(folder: Path, documents: list[Document], device: torch.device) -> None:
    """Train further the network of the model in `folder`, if it has one. `documents` are those it was trained on."""
    description, tensors = read_folder(folder)
    if not description["config"].get("context"):
        return
    config = read_config(description["config"], DROPOUT)
    parser = RatnaparkhiParser.open(ModelState({**description, "config": config}, tensors), device)
    assert parser.context
    with paused_collector():
        corpora, examples = zip(
            *((corpus, derive_sentence(tree)) for corpus, tree in trees_by_corpus(documents)), strict=True
        )
        replayed = replays(parser, examples, range(len(examples)))
        distinct = [lesson for batch in replayed for lesson in examples_of(parser.context.settings, batch)]
    lessons = [lesson for corpus, lesson in zip(corpora, distinct, strict=True) for _ in range(REPEATS[corpus])]
    logging.info("Polishing the encoder")
    sizes = [parser.context.encoder.size(lesson.words) for lesson in lessons]
    fit(parser.context, lessons, sizes, partial(loss, parser.context), COURSE, ALONE)
    write_folder(folder, ModelState(description, parser.store().tensors))
