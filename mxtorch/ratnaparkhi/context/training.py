"""The second stage of training: the network learns the four procedures' decisions, apart from the predicates.

The predicates know the training trees almost by heart, so beside them the network would have little left to learn.
"""

import logging
from collections.abc import Iterable, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from mxtorch.core.collector import paused_collector
from mxtorch.core.folder import Stored
from mxtorch.core.parser import Parser
from mxtorch.core.system import Job
from mxtorch.encoders.fitting import fit, seeded
from mxtorch.encoders.pretrained import PretrainedEncoder
from mxtorch.evaluation.parseval import evaluate
from mxtorch.ratnaparkhi.context.network import Context
from mxtorch.ratnaparkhi.context.reader import Reader
from mxtorch.ratnaparkhi.context.sample import Lesson, collate, lessons_of
from mxtorch.ratnaparkhi.context.settings import SMALL, ContextSettings
from mxtorch.ratnaparkhi.grammar import Grammar
from mxtorch.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.ratnaparkhi.sample import Replayed

log = logging.getLogger("mxtorch")

_CPU = torch.device("cpu")


def fetch_pretrained(settings: ContextSettings) -> PretrainedEncoder | None:
    """The pretrained encoder, if the settings name one."""
    if settings.encoder == SMALL:
        return None
    with seeded(settings.training.seed, _CPU), _CPU:
        return PretrainedEncoder.named(settings.encoder, settings.encoder_dropout)


def add_context(
    parser: RatnaparkhiParser,
    settings: ContextSettings,
    pretrained: PretrainedEncoder | None,
    replays: Iterable[Replayed],
    job: Job,
) -> None:
    """Give a parser, whose predicates are trained, its network. `replays` cover the whole treebank."""
    finished = parser.store()  # goes into every checkpoint of this stage
    with paused_collector():
        lessons = [lesson for replayed in replays for lesson in lessons_of(settings, replayed)]
    parser.context = context = new_context(settings, parser.grammar, lessons, pretrained).to(job.device)
    log.info("Training the encoder: %d parameters", sum(each.numel() for each in context.parameters()))

    def score() -> str:
        return f"dev F1 {evaluate(job.dev, Parser(parser).parse_many(tree.tokens for tree in job.dev)).f1:.2f}"

    def save(stored: Stored) -> None:
        if job.checkpoint:
            job.checkpoint.save(
                Stored({**finished.description, **stored.description}, {**finished.tensors, **stored.tensors})
            )

    fit(
        context,
        lessons,
        [context.reader.size(each.words) for each in lessons],
        partial(loss, context),
        settings.training,
        job.group,
        rates={pretrained: settings.encoder_rate} if pretrained else None,
        score=score if job.dev else None,
        save=save,
        resumed=job.checkpoint.resumed if job.checkpoint else None,
    )
    if parser.settings.features.half:
        context.round_to_half()


def new_context(
    settings: ContextSettings, grammar: Grammar, lessons: Sequence[Lesson], pretrained: PretrainedEncoder | None
) -> Context:
    with seeded(settings.training.seed, _CPU), _CPU:
        keys, counts = torch.cat([each.keys for each in lessons]).unique(return_counts=True)
        common = keys[counts.argsort(descending=True, stable=True)][: int((counts >= settings.cutoff).sum())]
        return Context(settings, grammar, Reader(settings, common, pretrained))


def loss(context: Context, lessons: Sequence[Lesson]) -> Tensor:
    """The negative log-probability of the lessons' derivations, by the network alone."""
    text, choices = collate(context.settings, lessons, context.nothing.device)
    projected = context(text)
    losses = [
        cross_entropy(context.head(name)(projected, atoms).masked_fill(illegal, -torch.inf), action, reduction="sum")
        for name, (atoms, action, illegal) in choices.items()
    ]
    return torch.stack(losses).sum()
