"""The network's training sample: the gold derivations, replayed once and kept on the host by sentence.

The second stage of training: the network learns the four procedures' decisions, apart from the predicates.

The predicates know the training trees almost by heart, so beside them the network would have little left to learn.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from mxtorch.core.parser import Parser
from mxtorch.core.system import TrainJob
from mxtorch.evaluation.parseval import evaluate
from mxtorch.neural.pretrained import PretrainedEncoder
from mxtorch.neural.trainer import fit, seeded
from mxtorch.parsers.ratnaparkhi.context.config import SMALL, ContextSettings
from mxtorch.parsers.ratnaparkhi.context.network import Context, Encoder, Text, input_keys, with_present_names
from mxtorch.parsers.ratnaparkhi.features import Atoms
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.sample import Replayed
from mxtorch.parsers.ratnaparkhi.templates import STATES
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.ragged import Ragged, integers
from mxtorch.runtime.storage import ModelState


class Decisions(NamedTuple):
    """Some decisions of one procedure."""

    atoms: Tensor  # [E, R + L]
    action: Tensor  # [E]
    illegal: Tensor  # [E, A]


class Example(NamedTuple):
    """One sentence. A word's place in `choices` counts from the sentence's start."""

    words: Sequence[str]
    keys: Tensor  # [words, inputs]
    choices: dict[str, Decisions]  # by procedure


def examples_of(settings: ContextSettings, replayed: Replayed) -> list[Example]:
    words, by_procedure = replayed.words, {}
    sentences = Ragged.of(words.lengths)
    for procedure, state, action, legal in replayed.decisions:
        places, labels = settings.atoms_of(procedure.name)
        atoms = Atoms(list(STATES[procedure.name]), places + labels).to(state.device)(procedure.arena.cells, state).T
        sentence, order = sentences.owner[atoms[:, : len(places)].amax(1) - 1].sort(stable=True)
        atoms = _shifted(atoms[order], len(places), -sentences.starts[sentence])
        sizes = sentence.bincount(minlength=len(words.lengths)).tolist()
        columns = (column.cpu().split(sizes) for column in (atoms, action[order].long(), ~legal[order]))
        by_procedure[procedure.name] = list(map(Decisions, *columns))
    keys = input_keys(settings.inputs, words.tokens).cpu().split(list(map(len, words.sentences)))
    return [
        Example(sentence, keys[number], {name: choices[number] for name, choices in by_procedure.items()})
        for number, sentence in enumerate(words.sentences)
    ]


def collate(
    settings: ContextSettings, lessons: Sequence[Example], device: torch.device
) -> tuple[Text, dict[str, Decisions]]:
    """Some lessons as one batch."""

    def joined(tensors: Iterable[Tensor]) -> Tensor:
        return torch.cat(list(tensors)).to(device)

    starts, choices = Ragged.of(integers([len(each.words) for each in lessons], device)).starts, {}
    for name in PROCEDURES:
        own = [each.choices[name] for each in lessons]
        atoms, action, illegal = map(joined, zip(*own, strict=True))
        shift = starts.repeat_interleave(integers([len(each.action) for each in own], device), output_size=len(action))
        choices[name] = Decisions(_shifted(atoms, len(getattr(settings, name).words), shift), action, illegal)
    return Text([each.words for each in lessons], joined(each.keys for each in lessons)), choices


def _shifted(atoms: Tensor, roles: int, shift: Tensor) -> Tensor:
    """Move the places of the words by `shift` [E], in place. The place of no word stays 0."""
    places = atoms[:, :roles]
    places += (places > 0) * shift[:, None].int()
    return atoms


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
    job: TrainJob,
) -> None:
    """Give a parser, whose predicates are trained, its network. `replays` cover the whole treebank."""
    finished = parser.store()  # goes into every checkpoint of this stage
    with paused_collector():
        lessons = [lesson for replayed in replays for lesson in examples_of(settings, replayed)]
    parser.context = context = new_context(settings, parser.grammar, lessons, pretrained).to(job.device)
    log.info("Training the encoder: %d parameters", sum(each.numel() for each in context.parameters()))

    def score() -> str:
        return f"dev F1 {evaluate(job.dev, Parser(parser).parse_many(tree.tokens for tree in job.dev)).f1:.2f}"

    def save(stored: ModelState) -> None:
        if job.checkpoint:
            job.checkpoint.save(
                ModelState({**finished.description, **stored.description}, {**finished.tensors, **stored.tensors})
            )

    resumed = job.checkpoint.resumed if job.checkpoint else None
    fit(
        context,
        lessons,
        [context.encoder.size(each.words) for each in lessons],
        partial(loss, context),
        settings.training,
        job.group,
        rates={pretrained: settings.encoder_lr} if pretrained else None,
        score=score if job.dev else None,
        save=save,
        resumed=resumed and resumed._replace(tensors={"fit": with_present_names(resumed.tensors.get("fit", {}))}),
    )
    if parser.settings.features.half:
        context.round_to_half()


def new_context(
    settings: ContextSettings, grammar: Grammar, lessons: Sequence[Example], pretrained: PretrainedEncoder | None
) -> Context:
    with seeded(settings.training.seed, _CPU), _CPU:
        keys, counts = torch.cat([each.keys for each in lessons]).unique(return_counts=True)
        common = keys[counts.argsort(descending=True, stable=True)][: int((counts >= settings.cutoff).sum())]
        return Context(settings, grammar, Encoder(settings, common, pretrained))


def loss(context: Context, lessons: Sequence[Example]) -> Tensor:
    """The negative log-probability of the lessons' derivations, by the network alone."""
    text, choices = collate(context.settings, lessons, context.nothing.device)
    projected = context(text)
    losses = [
        cross_entropy(context.head(name)(projected, atoms).masked_fill(illegal, -torch.inf), action, reduction="sum")
        for name, (atoms, action, illegal) in choices.items()
    ]
    return torch.stack(losses).sum()
