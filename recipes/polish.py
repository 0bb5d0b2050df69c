"""A second course of training for a context network, which dwells on general English.

CRAFT is half of the words, but most users' text is more like MASC's and GUM's.
"""

import logging
from functools import partial
from pathlib import Path

import torch
from corpora import Document, trees_by_corpus

from mxtorch.core.collector import paused_collector
from mxtorch.core.config import read_config
from mxtorch.core.distributed import ALONE
from mxtorch.core.folder import Stored, read_folder, write_folder
from mxtorch.encoders.fitting import fit
from mxtorch.encoders.stepping import FitSettings
from mxtorch.ratnaparkhi.context.sample import lessons_of
from mxtorch.ratnaparkhi.context.training import loss
from mxtorch.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.ratnaparkhi.sample import replays
from mxtorch.ratnaparkhi.training import example_of

REPEATS = {"masc": 3, "gum": 3, "craft": 1}
"""How often an epoch has each training tree."""

COURSE = FitSettings(epochs=8, batch=1400, rate=3e-3, warmup=0.02, decay=0.05, seed=1)
DROPOUT = {"context.dropout": 0.28, "context.input_dropout": 0.15}  # more than at first, since it repeats its trees


def polish(folder: Path, documents: list[Document], device: torch.device) -> None:
    """Train further the network of the model in `folder`, if it has one. `documents` are those it was trained on."""
    description, tensors = read_folder(folder)
    if not description["config"].get("context"):
        return
    config = read_config(description["config"], DROPOUT)
    parser = RatnaparkhiParser.open(Stored({**description, "config": config}, tensors), device)
    assert parser.context
    with paused_collector():
        corpora, examples = zip(
            *((corpus, example_of(tree)) for corpus, tree in trees_by_corpus(documents)), strict=True
        )
        replayed = replays(parser, examples, range(len(examples)))
        distinct = [lesson for batch in replayed for lesson in lessons_of(parser.context.settings, batch)]
    lessons = [lesson for corpus, lesson in zip(corpora, distinct, strict=True) for _ in range(REPEATS[corpus])]
    logging.info("Polishing the encoder")
    sizes = [parser.context.reader.size(lesson.words) for lesson in lessons]
    fit(parser.context, lessons, sizes, partial(loss, parser.context), COURSE, ALONE)
    write_folder(folder, Stored(description, parser.store().tensors))
