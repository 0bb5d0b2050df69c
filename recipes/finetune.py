"""Fine-tuning a small context network on general English."""

import logging
from functools import partial
from pathlib import Path

import torch
from corpora import REPEATS, Document, trees_by_corpus

from mxtorch.neural.trainer import TrainerSettings, fit
from mxtorch.parsers.ratnaparkhi.context.train import examples_of, loss
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.sample import replays
from mxtorch.parsers.ratnaparkhi.train import derive_sentence
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.config import read_config
from mxtorch.runtime.distributed import ALONE
from mxtorch.runtime.storage import ModelState, read_folder, write_folder

FINE_TUNING = TrainerSettings(epochs=8, batch_size=1400, lr=3e-3, warmup=0.02, weight_decay=0.05, seed=1)
DROPOUT = {"context.dropout": 0.28, "context.input_dropout": 0.15}  # more than at first, since it repeats its trees


def fine_tune(folder: Path, documents: list[Document], device: torch.device) -> None:
    """Train further the network of the model in `folder`. `documents` are those it was trained on."""
    description, tensors = read_folder(folder)
    config = read_config(description["config"], DROPOUT)
    parser = RatnaparkhiParser.open(ModelState({**description, "config": config}, tensors), device)
    assert parser.context
    with paused_collector():
        corpora, sentences = zip(
            *((corpus, derive_sentence(tree)) for corpus, tree in trees_by_corpus(documents)), strict=True
        )
        replayed = replays(parser, sentences, range(len(sentences)))
        distinct = [example for batch in replayed for example in examples_of(parser.context.settings, batch)]
    examples = [example for corpus, example in zip(corpora, distinct, strict=True) for _ in range(REPEATS[corpus])]
    logging.info("Fine-tuning the network")
    sizes = [parser.context.encoder.size(example.words) for example in examples]
    fit(parser.context, examples, sizes, partial(loss, parser.context), FINE_TUNING, ALONE)
    write_folder(folder, ModelState(description, parser.store().tensors))
