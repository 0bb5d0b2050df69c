"""The second stage of training: the network learns the four procedures' decisions, apart from the predicates.

The predicates know the training trees almost by heart, so beside them the network would have little left to learn.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from mxtorch.core.system import TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import Lexicon, Token
from mxtorch.neural.frozen import FrozenEncoder
from mxtorch.neural.hub import load_pretrained
from mxtorch.neural.pretrained import PretrainedEncoder
from mxtorch.neural.static import piece_embeddings, principal_components
from mxtorch.neural.trainer import fit, seeded
from mxtorch.parsers.ratnaparkhi.context.config import SMALL, ContextSettings
from mxtorch.parsers.ratnaparkhi.context.network import Context, Encoder, Text, input_keys, with_present_names
from mxtorch.parsers.ratnaparkhi.features import Atoms
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.sample import DerivedSentence, Replayed, Silver, replays, silver_replays
from mxtorch.parsers.ratnaparkhi.templates import STATES
from mxtorch.runtime.collector import paused_collector
from mxtorch.runtime.ragged import Ragged, integers
from mxtorch.runtime.spill import SpilledList
from mxtorch.runtime.storage import ModelState
from mxtorch.treebanks.download import cache_folder

log = logging.getLogger("mxtorch")

_CPU = torch.device("cpu")


class Decisions(NamedTuple):
    """Some decisions of one procedure."""

    atoms: Tensor  # [E, R + L]
    action: Tensor  # [E]
    illegal: Tensor  # [E, A]


class Example(NamedTuple):
    """One sentence. A word's place in `decisions` counts from the sentence's start."""

    words: Sequence[str]
    keys: Tensor  # [words, inputs]
    decisions: dict[str, Decisions]  # by procedure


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
        Example(sentence, keys[number], {name: decisions[number] for name, decisions in by_procedure.items()})
        for number, sentence in enumerate(words.sentences)
    ]


def collate(
    settings: ContextSettings, examples: Sequence[Example], device: torch.device
) -> tuple[Text, dict[str, Decisions]]:
    """Some examples as one batch."""

    def joined(tensors: Iterable[Tensor]) -> Tensor:
        return torch.cat(list(tensors)).to(device)

    starts, decisions = Ragged.of(integers([len(each.words) for each in examples], device)).starts, {}
    for name in PROCEDURES:
        own = [each.decisions[name] for each in examples]
        atoms, action, illegal = map(joined, zip(*own, strict=True))
        shift = starts.repeat_interleave(integers([len(each.action) for each in own], device), output_size=len(action))
        decisions[name] = Decisions(_shifted(atoms, len(getattr(settings, name).words), shift), action, illegal)
    return Text([each.words for each in examples], joined(each.keys for each in examples)), decisions


def _shifted(atoms: Tensor, roles: int, shift: Tensor) -> Tensor:
    """Move the places of the words by `shift` [E], in place. The place of no word stays 0."""
    places = atoms[:, :roles]
    places += (places > 0) * shift[:, None].int()
    return atoms


def fetch_pretrained(settings: ContextSettings) -> PretrainedEncoder | FrozenEncoder | None:
    """The pretrained encoder, if the settings name one."""
    if settings.encoder == SMALL:
        return None
    with seeded(settings.training.seed, _CPU), _CPU:
        if settings.frozen:
            return FrozenEncoder.named(settings.encoder, settings.frozen, settings.width)
        return PretrainedEncoder.named(settings.encoder, settings.encoder_dropout)


def fetch_vectors(settings: ContextSettings | None) -> None:
    """Have any encoder in `context.vectors` at hand, so that a wrong name is refused before the long work."""
    if settings and settings.vectors:
        load_pretrained(settings.vectors, layers=1)


def new_context(
    settings: ContextSettings, grammar: Grammar, pretrained: PretrainedEncoder | FrozenEncoder | None, keys: Tensor
) -> Context:
    """A network of random weights, with an embedding for each of `keys`."""
    with seeded(settings.training.seed, _CPU), _CPU:
        return Context(settings, grammar, Encoder(settings, keys, pretrained))


def common_keys(settings: ContextSettings, seen: Sequence[Tensor]) -> Tensor:
    """Of the values `seen` for each input, those that are frequent enough for an embedding, commonest first."""
    keys, counts = torch.cat(list(seen)).unique(return_counts=True)
    return keys[counts.argsort(descending=True, stable=True)][: int((counts >= settings.cutoff).sum())]


def _static_vectors(encoder: str, lexicon: Lexicon) -> tuple[Tensor, Tensor]:
    """The key [V] of each word that the lexicon knows, as the input `known`, and its static vector [V, D]."""
    words = lexicon.known_words()
    if not words:
        raise MxtorchError("context.vectors has no known word to work on; lower lexicon.known, or give more trees")
    keys = input_keys(["known"], Token(*torch.from_numpy(lexicon.describe(words)[0])))[:, 0]
    with _CPU:
        return keys, principal_components(piece_embeddings(encoder, words))


class Examples:
    """The gold examples, in memory, and after them the silver ones, which are read from disk as they are needed."""

    def __init__(self, parser: RatnaparkhiParser, sentences: Sequence[DerivedSentence], silver: Silver) -> None:
        settings, gold = parser.settings.context, replays(parser, sentences, range(len(sentences)))
        assert settings
        self._config = parser.settings.training
        with paused_collector():
            self._gold = [example for replayed in gold for example in examples_of(settings, replayed)]
        self._silver = SpilledList[Any]()  # as NumPy arrays, since a pickled tensor takes all that it is a view of
        self.seen = [each.keys for each in self._gold]  # the inputs from which the embeddings are chosen
        for number, replayed in enumerate(silver_replays(parser, silver, range(len(silver.batches)))):
            examples = examples_of(settings, replayed)
            for words, keys, decisions in examples:
                arrays = [[each.numpy() for each in decisions[name]] for name in PROCEDURES]
                self._silver.append((words, keys.numpy(), arrays))
            if number in silver.sampled:
                self.seen.append(torch.cat([each.keys for each in examples]))

    def __getitem__(self, number: int) -> Example:
        if number < len(self._gold):
            return self._gold[number]
        words, keys, arrays = self._silver[number - len(self._gold)]
        decisions = [Decisions(*map(torch.from_numpy, own)) for own in arrays]
        return Example(words, torch.from_numpy(keys), dict(zip(PROCEDURES, decisions, strict=True)))

    def sentences(self) -> Iterator[Sequence[str]]:
        return chain((each.words for each in self._gold), (words for words, _, _ in self._silver))

    def epoch(self) -> list[int]:
        """The examples' numbers, each as often as the weight of its kind."""
        gold, silver = range(len(self._gold)), range(len(self._gold), len(self._gold) + len(self._silver))
        return [*gold] * self._config.gold_weight + [*silver] * self._config.silver_weight


def add_context(
    parser: RatnaparkhiParser,
    build: Callable[[Sequence[Tensor]], Context],
    sentences: Sequence[DerivedSentence],
    silver: Silver,
    job: TrainJob,
) -> None:
    """Give a parser, whose predicates are trained, a network, and train it.

    `build` makes the network, given each input's values in the training text.
    """
    settings, finished = parser.settings.context, parser.store()  # which goes into every checkpoint of this stage
    assert settings
    examples = Examples(parser, sentences, silver)
    seen = list(torch.cat(examples.seen).T)
    if settings.vectors:  # a known word then gets an embedding, however rare it is
        (keys, vectors), known = _static_vectors(settings.vectors, parser.lexicon), settings.inputs.index("known")
        seen[known] = torch.cat([seen[known], keys.repeat(settings.cutoff)])
    parser.context = context = build(seen).to(job.device)
    epoch, sizes = examples.epoch(), list(map(context.encoder.size, examples.sentences()))
    pretrained, resumed = context.encoder.pretrained, job.checkpoint.resumed if job.checkpoint else None

    def save(stored: ModelState) -> None:
        if job.checkpoint:
            job.checkpoint.save(
                ModelState({**finished.description, **stored.description}, {**finished.tensors, **stored.tensors})
            )

    with ExitStack() as stack:
        if isinstance(pretrained, FrozenEncoder):
            dev = [parser.lexicon.normalise(tree.tokens) for tree in job.dev]
            stack.enter_context(pretrained.cached(list(examples.sentences()), dev, cache_folder(), job.group))
        if settings.vectors:
            stack.enter_context(context.encoder.learning_from(keys, vectors))
        log.info("Training the network: %d parameters", sum(each.numel() for each in context.parameters()))
        fit(
            context,
            epoch,
            [sizes[number] for number in epoch],
            lambda numbers: loss(context, [examples[number] for number in numbers]),
            settings.training,
            job.group,
            rates={pretrained: settings.encoder_lr} if isinstance(pretrained, PretrainedEncoder) else None,
            score=(lambda: f"dev F1 {dev_f1(parser, job, alone=True):.2f}") if job.dev else None,
            save=save,
            resumed=resumed and resumed._replace(tensors={"fit": with_present_names(resumed.tensors.get("fit", {}))}),
        )
    if parser.settings.features.half:
        context.round_to_half()


def loss(context: Context, examples: Sequence[Example]) -> Tensor:
    """The negative log-probability of the examples' derivations, by the network alone."""
    text, decisions = collate(context.settings, examples, context.nothing.device)
    projected = context(text)
    losses = [
        cross_entropy(context.head(name)(projected, atoms).masked_fill(illegal, -torch.inf), action, reduction="sum")
        for name, (atoms, action, illegal) in decisions.items()
    ]
    return torch.stack(losses).sum()
