"""A pretrained transformer that is never trained, under a projection that is. It needs the `neural` extra.

That is what a CPU can afford: the transformer reads each training sentence once, and its vectors wait on disk. A
model then stores only the transformer's name and checksum.
"""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import torch
from msgspec import Meta
from torch import Tensor, nn

from mxtorch.neural.cache import Row, VectorCache
from mxtorch.neural.hub import EncoderError, Pretrained, load_pretrained
from mxtorch.neural.pieces import pad, read_rows, word_vectors
from mxtorch.neural.pretrained import load_weights
from mxtorch.neural.quantisation import choose_precision, count_inputs, observing_peaks, quantise
from mxtorch.runtime.batching import fill
from mxtorch.runtime.config import Natural, Section, Share
from mxtorch.runtime.distributed import ProcessGroup
from mxtorch.runtime.progress import progress
from mxtorch.runtime.storage import ModelState

log = logging.getLogger("mxtorch")

Sentences = Sequence[Sequence[str]]

_PREPARING = threading.Lock()
_SHARD = 8000  # pieces in a file of the cache
_CPU_WORDS, _GPU_WORDS = 2000, 50_000  # whose wide vectors are held at once
_PEAK_SENTENCES, _MOMENT_SENTENCES = 64, 1000  # the samples for quantising and for standardising


class FrozenSettings(Section, frozen=True):
    layers: Annotated[list[Natural], Meta(min_length=1)]  # whose outputs are read; 0 is the embeddings
    dropout: Share = 0.1  # of their vectors


class FrozenTransformer:
    """Rows of pieces in, the chosen layers' outputs side by side out. It is no module, so no training touches it."""

    def __init__(self, pretrained: Pretrained, layers: Sequence[int]) -> None:
        self.pieces, self.revision, self.checksum = pretrained.pieces, pretrained.revision, pretrained.checksum()
        self.network, self.layers = pretrained.transformer.requires_grad_(False).eval(), layers
        self.width: int = len(layers) * self.network.config.hidden_size
        self.precision: str | None = None  # chosen at the first use, when the device is known

    def prepare(self, device: torch.device, peaks: Tensor) -> None:
        with _PREPARING, torch.inference_mode(False):
            if self.precision is None:
                precision = choose_precision(device)
                quantise(self.network.to(device), precision, peaks)
                self.precision = precision

    def read(self, rows: Sequence[Row], device: torch.device) -> list[Tensor]:
        """[pieces, W] for each row."""
        return read_rows(rows, lambda batch: self._read_batch(batch, device), device)

    @torch.no_grad()
    def _read_batch(self, rows: Sequence[Row], device: torch.device) -> Tensor:
        numbers, mask = pad(rows, device)
        with torch.autocast(device.type, enabled=False):
            states = self.network(input_ids=numbers, attention_mask=mask, output_hidden_states=True).hidden_states
        return torch.cat([states[layer] for layer in self.layers], 2)


class FrozenEncoder(nn.Module):
    """A word is the mean of its first and last pieces in each chosen layer, standardised and then projected."""

    mean: Tensor  # [W] over the training text
    deviation: Tensor
    peaks: Tensor  # of the inputs of the transformer's linear layers, for quantising them

    def __init__(self, transformer: FrozenTransformer, settings: FrozenSettings, width: int) -> None:
        super().__init__()
        self.transformer, self.width, self.dropout = transformer, width, settings.dropout
        self.projection, self.norm = nn.Linear(transformer.width, width), nn.LayerNorm(width)
        self.register_buffer("mean", torch.zeros(transformer.width))
        self.register_buffer("deviation", torch.ones(transformer.width))
        self.register_buffer("peaks", torch.zeros(count_inputs(transformer.network)))
        self._cache: VectorCache | None = None

    @classmethod
    def named(cls, name: str, settings: FrozenSettings, width: int, revision: str | None = None) -> FrozenEncoder:
        """Over an encoder of BERT's kind, from the Hugging Face hub or a folder."""
        pretrained = load_pretrained(name, revision=revision, layers=max(1, *settings.layers), typed=True)
        return cls(FrozenTransformer(pretrained, settings.layers), settings, width)

    def set_dropout(self, share: float) -> None:
        self.dropout = share

    def size(self, words: Sequence[str]) -> int:
        """What a sentence takes of a training batch."""
        return len(words)

    def forward(self, sentences: Sentences) -> Tensor:
        """[V, width]: for one sentence after another, its start, its words and its end."""
        budget = _CPU_WORDS if self.mean.device.type == "cpu" else _GPU_WORDS
        return torch.cat([self._project(self._vectors(part)) for part in fill(sentences, budget, len)])

    def _project(self, vectors: Tensor) -> Tensor:
        vectors = vectors.sub_(self.mean).div_(self.deviation)
        if self.training and self.dropout:
            # Channels go in groups of eight: to draw for each would take a tenth of the training time.
            kept = torch.rand(len(vectors), -(-vectors.shape[1] // 8), device=vectors.device) >= self.dropout
            vectors *= (kept / (1 - self.dropout)).repeat(1, 8)[:, : vectors.shape[1]]
        return self.norm(self.projection(vectors))

    def _vectors(self, sentences: Sentences) -> Tensor:
        """[V, W], from the cache where it has them."""
        layouts, device = list(map(self.transformer.pieces.lay_out, sentences)), self.mean.device
        rows = [row for layout in layouts for row in layout.numbers()]
        cached = [self._cache.get(row) if self._cache else None for row in rows]
        fresh = iter(self._read([row for row, states in zip(rows, cached, strict=True) if states is None]))
        return word_vectors(layouts, [next(fresh) if each is None else each.to(device) for each in cached])

    def _read(self, rows: Sequence[Row]) -> list[Tensor]:
        if rows:
            self.transformer.prepare(self.mean.device, self.peaks)
        return self.transformer.read(rows, self.mean.device)

    @contextmanager
    def cached(self, training: Sentences, dev: Sentences, folder: Path, group: ProcessGroup) -> Iterator[None]:
        """While the block runs, these sentences' vectors come from `folder`. A new encoder first measures them."""
        new, transformer = not self.peaks.any(), self.transformer
        if new:
            with observing_peaks(transformer.network.to(self.mean.device)) as peaks:
                transformer.read(self._rows(_sample(training, _PEAK_SENTENCES)), self.mean.device)
            self.peaks.copy_(group.broadcast(torch.cat(peaks).half().cpu()))
        name = "-".join([transformer.checksum[:16], *map(str, transformer.layers)])
        self._cache = cache = VectorCache(folder / "vectors" / name)
        try:
            rows = self._rows([*training, *dev])
            self._fill(cache, group.share(rows))
            group.gather(None)
            cache.refresh()
            self._fill(cache, rows)  # a process on another machine has another disk
            if new:
                deviation, mean = torch.std_mean(self._vectors(_sample(training, _MOMENT_SENTENCES)), 0)
                self.mean.copy_(group.broadcast(mean.cpu()))
                self.deviation.copy_(group.broadcast(deviation.clamp_min(1e-3).cpu()))
            yield
        finally:
            self._cache = None

    def _rows(self, sentences: Sentences) -> list[Row]:
        """The distinct rows, in an order that mixes their lengths."""
        lay_out = self.transformer.pieces.lay_out
        return list(dict.fromkeys(row for words in sentences for row in lay_out(words).numbers()))

    def _fill(self, cache: VectorCache, rows: Sequence[Row]) -> None:
        missing = sorted((row for row in rows if row not in cache), key=len)
        if not (pieces := sum(map(len, missing))):
            return
        log.info("Encoding %d word pieces into %s (%.1f GB)", pieces, cache.folder, pieces * len(self.mean) * 2e-9)
        with progress("pieces", pieces) as bar:
            for shard in fill(missing, _SHARD, len):
                cache.add(shard, self._read(shard))
                bar.update(sum(map(len, shard)))

    def store(self) -> ModelState:
        """A description under the key `encoder`, and the file `encoder`, to merge into a model's."""
        description = {"revision": self.transformer.revision, "checksum": self.transformer.checksum}
        # What 16 bits hold exactly is stored in 16.
        tensors = {
            name: each.half() if each.equal(each.half().float()) else each for name, each in self.state_dict().items()
        }
        return ModelState({"encoder": description}, {"encoder": tensors})

    @classmethod
    def open(cls, name: str, settings: FrozenSettings, width: int, stored: ModelState) -> FrozenEncoder:
        """The inverse of `store`, on the CPU. The folder in MXTORCH_ENCODER, if that is set, stands in for `name`."""
        description: dict[str, Any] = stored.description["encoder"]
        source = os.environ.get("MXTORCH_ENCODER") or name
        if source != name and not Path(source).expanduser().is_dir():
            raise EncoderError(f"MXTORCH_ENCODER is {source}, which is no folder; name a copy of {name}, or unset it")
        with torch.random.fork_rng([]), torch.device("cpu"):
            encoder = cls.named(source, settings, width, description["revision"])
        if encoder.transformer.checksum != description["checksum"]:
            raise EncoderError(
                f"encoder {source}: its weights or vocabulary differ from those that the model was trained on; "
                f"name a folder with the original {name} in MXTORCH_ENCODER, or train the model again"
            )
        load_weights(encoder, stored.tensors["encoder"])
        return encoder.eval()


def _sample(sentences: Sentences, count: int) -> Sentences:
    return sentences[:: len(sentences) // count + 1]
