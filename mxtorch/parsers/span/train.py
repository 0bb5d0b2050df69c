"""Training: cross-entropy for each word's tag and for each span's chain, or its having none."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from mxtorch.core.system import TrainJob
from mxtorch.core.training import dev_f1
from mxtorch.errors import MxtorchError, import_extra
from mxtorch.neural.frozen import FrozenEncoder
from mxtorch.neural.pretrained import PretrainedEncoder
from mxtorch.neural.trainer import fit, seeded
from mxtorch.parsers.span.config import EncoderSettings, SpanSettings
from mxtorch.parsers.span.model import RecurrentOverFrozen, SpanParser, parts
from mxtorch.parsers.span.scorer import Chain, Spans, collapse, span_number
from mxtorch.runtime.config import validate
from mxtorch.runtime.ragged import integers
from mxtorch.text.spelling import normalise_tokens
from mxtorch.treebanks.download import cache_folder
from mxtorch.trees.tree import ROOT, Tree

log = logging.getLogger("mxtorch")


class SpanExample(NamedTuple):
    words: list[str]
    tags: list[str]
    phrases: dict[tuple[int, int], Chain]


def check_config(config: Mapping[str, object], source: str) -> SpanSettings:
    settings = validate(config, SpanSettings, source)
    import_extra("transformers", "neural")  # before the treebank is read
    return settings


def train(job: TrainJob) -> SpanParser:
    settings = check_config(job.config, "config")
    examples = [example for tree in job.trees for example in examples_of(tree)]
    parser = prepare(settings, examples, len(job.trees)).to(job.device)
    log.info("Training over %s on %d trees, %d words", settings.encoder.name, len(job.trees), parser.data["words"])
    with ExitStack() as stack:
        if isinstance(parser.encoder, RecurrentOverFrozen):
            sentences, dev = [each.words for each in examples], [normalise_tokens(tree.tokens) for tree in job.dev]
            stack.enter_context(parser.encoder.frozen.cached(sentences, dev, cache_folder(), job.group))
        fit(
            parser,
            examples,
            [parser.encoder.size(example.words) for example in examples],
            partial(loss, parser, {chain: number for number, chain in enumerate(parser.chains)}),
            settings.training,
            job.group,
            rates=None if settings.encoder.frozen else {parser.encoder: settings.encoder.lr},
            score=(lambda: f"dev F1 {dev_f1(parser, job, alone=True):.2f}") if job.dev else None,
            save=job.checkpoint.save if job.checkpoint else None,
            resumed=job.checkpoint.resumed if job.checkpoint else None,
        )
    return parser


def examples_of(tree: Tree) -> Iterator[SpanExample]:
    """One for each part in which the sentence would be parsed, with the phrases that lie inside it."""
    words, tags = normalise_tokens(tree.tokens), tree.tags
    if tree.label != ROOT or tree.is_leaf or not words:
        raise MxtorchError(f"a tree to train on needs words under the root {ROOT}; read it with read_trees")
    brackets = tree.brackets()[1:]
    for first, last in parts(len(words)):
        inside = [(label, start - first, end - first) for label, start, end in brackets if first <= start < end <= last]
        yield SpanExample(words[first:last], tags[first:last], collapse(inside))


def prepare(settings: SpanSettings, examples: Sequence[SpanExample], trees: int) -> SpanParser:
    """A parser with the tags and chains of `examples`, the pretrained encoder, and a scorer of random weights."""
    tags = sorted({tag for example in examples for tag in example.tags})
    chains = sorted({chain for example in examples for chain in example.phrases.values()})
    if not chains:
        raise MxtorchError("the trees have no phrase below the root, so there is nothing to learn; give a treebank")
    data = {"trees": trees, "words": sum(len(example.words) for example in examples), "credits": settings.credits}
    with seeded(settings.training.seed, torch.device("cpu")):
        return SpanParser(settings, _new_encoder(settings.encoder), tags, chains, data)


def _new_encoder(settings: EncoderSettings) -> PretrainedEncoder | RecurrentOverFrozen:
    if not settings.frozen:
        return PretrainedEncoder.named(settings.name, settings.dropout)
    with torch.device("cpu"):
        return RecurrentOverFrozen(FrozenEncoder.named(settings.name, settings.frozen, settings.width), settings)


def loss(parser: SpanParser, chain_numbers: Mapping[Chain, int], examples: Sequence[SpanExample]) -> Tensor:
    """The negative log-probability of the examples' tags, and of what stands over each of their spans."""
    scorer, device, lengths = parser.scorer, parser.holds.device, [len(example.words) for example in examples]
    tags = integers([parser.tags[tag] for example in examples for tag in example.tags], device).long()
    chains = integers([chain_numbers[chain] for each in examples for chain in each.phrases.values()], device).long()
    spans, gold = Spans.of(lengths, device), integers(list(_phrase_numbers(examples)), device).long()

    vectors = parser.encoder([example.words for example in examples])
    posts = scorer.posts(vectors)
    logits = scorer.phrase_logits(posts, spans.post, spans.width)
    return (
        cross_entropy(scorer.tag_logits(vectors, lengths), tags, reduction="sum")
        + binary_cross_entropy_with_logits(logits, torch.zeros_like(logits).index_fill_(0, gold, 1), reduction="sum")
        + cross_entropy(scorer.chain_logits(posts, spans.post[gold], spans.width[gold]), chains, reduction="sum")
    )


def _phrase_numbers(examples: Sequence[SpanExample]) -> Iterator[int]:
    """The place of each phrase among the `Spans` of all the examples."""
    before = 0
    for example in examples:
        length = len(example.words)
        yield from (before + span_number(start, end, length) for start, end in example.phrases)
        before += length * (length + 1) // 2
