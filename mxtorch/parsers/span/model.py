"""The trained parser: an encoder and a scorer, joined to CKY."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import islice, pairwise
from typing import Any

import msgspec
import torch
from torch import Tensor, nn

from mxtorch.core.parse import Analysis
from mxtorch.core.system import Options
from mxtorch.errors import MxtorchError
from mxtorch.neural.frozen import FrozenEncoder
from mxtorch.neural.pretrained import PretrainedEncoder, load_weights
from mxtorch.neural.recurrent import RecurrentEncoder
from mxtorch.neural.trainer import mixed_precision
from mxtorch.parsers.span.config import EncoderSettings, SpanSettings
from mxtorch.parsers.span.scorer import Chain, SpanScorer, membership
from mxtorch.parsers.span.search import decode
from mxtorch.runtime.batching import padded_batches
from mxtorch.runtime.config import validate
from mxtorch.runtime.storage import ModelState
from mxtorch.text.spelling import normalise_tokens

LONGEST = 500
"""A sentence of more words is parsed in parts, since a chart takes cubic time."""

_CPU_WORDS, _GPU_WORDS = 8000, 100_000  # in a batch
_CELLS_A_WORD = 64  # the charts that are filled at once have this many cells for each word that a batch may hold


def parts(length: int) -> list[tuple[int, int]]:
    """Where each part of a sentence starts and ends.

    >>> parts(500), parts(501)
    ([(0, 500)], [(0, 250), (250, 501)])
    """
    count = -(-length // LONGEST)
    return list(pairwise(length * part // count for part in range(count + 1)))


class RecurrentOverFrozen(nn.Module):
    """A frozen encoder's vectors plus those of an LSTM that reads them, as in a context network."""

    def __init__(self, frozen: FrozenEncoder, settings: EncoderSettings) -> None:
        super().__init__()
        self.frozen, self.width, self.dropout = frozen, settings.width, nn.Dropout(settings.dropout)
        # The LSTM wants embeddings too, and gets one number that is the same for every word.
        self.recurrent = RecurrentEncoder(1, 1, settings.width, settings.layers, settings.dropout, settings.width)

    def size(self, words: Sequence[str]) -> int:
        return self.frozen.size(words)

    def forward(self, sentences: Sequence[Sequence[str]]) -> Tensor:
        given = self.frozen(sentences)
        rows = torch.zeros(len(given), 1, dtype=torch.long, device=given.device)
        return self.dropout(given + self.recurrent(rows, [len(words) + 2 for words in sentences], given))

    def store(self) -> ModelState:
        description, files = self.frozen.store()
        return ModelState(description, {**files, "recurrent": self.recurrent.state_dict()})


def _open_encoder(settings: EncoderSettings, stored: ModelState) -> PretrainedEncoder | RecurrentOverFrozen:
    if not settings.frozen:
        return PretrainedEncoder.open(stored)
    with torch.device("cpu"):
        encoder = RecurrentOverFrozen(
            FrozenEncoder.open(settings.name, settings.frozen, settings.width, stored), settings
        )
    load_weights(encoder.recurrent, stored.tensors["recurrent"])
    return encoder


class SpanParser(nn.Module):
    """Implements `core.system.System`."""

    searches: Collection[str] = ("default",)
    holds: Tensor

    def __init__(
        self,
        settings: SpanSettings,
        encoder: PretrainedEncoder | RecurrentOverFrozen,
        tags: Sequence[str],
        chains: Sequence[Chain],
        data: Mapping[str, Any],
    ) -> None:
        super().__init__()
        self.settings, self.encoder, self.chains, self.data = settings, encoder, chains, data
        self.tags = {tag: number for number, tag in enumerate(tags)}
        with torch.device("cpu"):
            self.scorer = SpanScorer(encoder.width, settings.hidden, len(tags), len(chains))
        self.register_buffer("holds", membership(chains), persistent=False)

    def batch_words(self, options: Options) -> int:
        for name, value, default in zip(Options._fields, options, Options(), strict=True):
            if value != default:
                raise MxtorchError(f"a span model gives one parse, by exact search, and takes no {name}; leave it out")
        return _CPU_WORDS if self.holds.device.type == "cpu" else _GPU_WORDS

    @torch.inference_mode()
    def parse(
        self, sentences: Sequence[Sequence[str]], tags: Sequence[Sequence[str] | None], options: Options
    ) -> list[list[Analysis]]:
        cut = [[words[start:end] for start, end in parts(len(words))] for words in map(normalise_tokens, sentences)]
        all_parts = [part for sentence in cut for part in sentence]
        found: dict[int, Analysis] = {}
        for batch in padded_batches([len(part) ** 2 for part in all_parts], _CELLS_A_WORD * self.batch_words(options)):
            found.update(zip(batch, self._analyse([all_parts[number] for number in batch]), strict=True))
        analyses = (found[number] for number in range(len(found)))
        return [[_joined(list(islice(analyses, len(each))), given)] for each, given in zip(cut, tags, strict=True)]

    def _analyse(self, sentences: Sequence[Sequence[str]]) -> list[Analysis]:
        lengths, names = list(map(len, sentences)), list(self.tags)
        with mixed_precision(self.holds.device):
            vectors = self.encoder(sentences).float()
        tags = map(names.__getitem__, self.scorer.tag_logits(vectors, lengths).argmax(1).tolist())
        posts = self.scorer.posts(vectors)
        brackets = decode(self.scorer, posts, lengths, self.chains, self.holds, self.settings.threshold)
        return [Analysis(list(islice(tags, n)), phrases, None) for n, phrases in zip(lengths, brackets, strict=True)]

    def store(self) -> ModelState:
        description = {
            "system": self.settings.system,
            "data": self.data,
            "tags": list(self.tags),
            "chains": self.chains,
            "config": msgspec.to_builtins(self.settings),
        }
        encoder = self.encoder.store()
        return ModelState(
            {**description, **encoder.description}, {"scorer": self.scorer.state_dict(), **encoder.tensors}
        )

    @classmethod
    def open(cls, stored: ModelState, device: torch.device) -> SpanParser:
        settings = validate(stored.description["config"], SpanSettings, "config")
        tags = msgspec.convert(stored.description["tags"], list[str])
        chains = msgspec.convert(stored.description["chains"], list[Chain])
        with torch.random.fork_rng([]):
            parser = cls(settings, _open_encoder(settings.encoder, stored), tags, chains, stored.description["data"])
        load_weights(parser.scorer, stored.tensors["scorer"])
        return parser.to(device).eval()


def _joined(analyses: Sequence[Analysis], given: Sequence[str] | None) -> Analysis:
    """A sentence's parts side by side. Nothing joins them but the root, so more than one is a fallback."""
    tags, brackets = analyses[0].tags, analyses[0].brackets
    for part in analyses[1:]:
        brackets += [(label, start + len(tags), end + len(tags)) for label, start, end in part.brackets]
        tags += part.tags
    return Analysis(list(given or tags), brackets, None, fallback=len(analyses) > 1)
