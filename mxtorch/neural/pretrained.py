"""A pretrained transformer that is fine-tuned, and so stored whole with the model. It needs the `neural` extra."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.errors import import_extra
from mxtorch.neural.hub import load_pretrained
from mxtorch.neural.pieces import SHAPES, Piece, Pieces, pad, read_rows, word_vectors
from mxtorch.runtime.storage import ModelState


class PretrainedEncoder(nn.Module):
    """Each piece enters with its word's shape, and a word leaves as the mean of its first and last pieces.

    The table of pieces is frozen: a step sees few of its rows, yet would pay to update them all.
    """

    def __init__(self, transformer: Any, pieces: Pieces) -> None:
        super().__init__()
        if getattr(transformer, "pooler", None) is not None:
            transformer.pooler = None
        self.transformer, self.pieces = transformer.float(), pieces
        table = transformer.get_input_embeddings().requires_grad_(False)
        self.shapes = nn.Parameter(table.weight.new_zeros(SHAPES, table.weight.shape[1]))
        self.width: int = transformer.config.hidden_size

    @classmethod
    def named(cls, name: str, dropout: float) -> PretrainedEncoder:
        """An encoder of BERT's kind, from the Hugging Face hub or a folder, with `dropout` in place of its own."""
        transformer, pieces, _ = load_pretrained(name, dropout=dropout)
        return cls(transformer, pieces)

    def set_dropout(self, share: float) -> None:
        for module in self.transformer.modules():
            if isinstance(module, nn.Dropout):
                module.p = share

    def size(self, words: Sequence[str]) -> int:
        """A sentence's pieces, by which to fill batches."""
        return 2 + sum(map(len, self.pieces.spell(words)))

    def forward(self, sentences: Sequence[Sequence[str]]) -> Tensor:
        """[V, W]: for one sentence after another, its start, its words and its end. Words are in plain spelling."""
        layouts = list(map(self.pieces.lay_out, sentences))
        rows = [row for layout in layouts for row in layout.rows]
        return word_vectors(layouts, read_rows(rows, self._read_batch, self.shapes.device))

    def _read_batch(self, rows: Sequence[Sequence[Piece]]) -> Tensor:
        pieces, mask = pad(rows, self.shapes.device)
        numbers, shapes = pieces.unbind(2)
        inputs = self.transformer.get_input_embeddings()(numbers) + nn.functional.embedding(shapes, self.shapes)
        return self.transformer(inputs_embeds=inputs, attention_mask=mask).last_hidden_state

    def store(self) -> ModelState:
        """A description under the key `encoder`, and the files `encoder` and `tokenizer`, to merge into a model's."""
        config = _plain(json.loads(self.transformer.config.to_json_string(use_diff=False)))
        pieces = {name: getattr(self.pieces, name) for name in ("start", "end", "unknown", "window")}
        tokenizer = torch.from_numpy(np.frombuffer(self.pieces.json.encode(), np.uint8).copy())
        return ModelState(
            {"encoder": {"pieces": pieces, "transformer": config}},
            {"encoder": self.state_dict(), "tokenizer": {"json": tokenizer}},
        )

    @classmethod
    def open(cls, stored: ModelState) -> PretrainedEncoder:
        """The inverse of `store`, on the CPU. It reads nothing else, and runs no code but the library's own."""
        transformers, description = import_extra("transformers", "neural"), stored.description["encoder"]
        try:
            config = transformers.AutoConfig.for_model(**_plain(description["transformer"]))
            with torch.random.fork_rng([]), torch.device("cpu"):
                transformer = transformers.AutoModel.from_config(config, trust_remote_code=False)
        except Exception as error:
            raise ValueError(f"transformers {transformers.__version__} cannot build its encoder") from error
        tokenizer = stored.tensors["tokenizer"]["json"].numpy().tobytes().decode()
        encoder = cls(transformer, Pieces(tokenizer, **description["pieces"]))
        load_weights(encoder, stored.tensors["encoder"])
        return encoder.eval()


def load_weights(module: nn.Module, weights: Mapping[str, Tensor]) -> None:
    """`load_state_dict`, with an error of one line."""
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise ValueError("its weights do not fit its description") from error


def _plain(config: Mapping[str, Any]) -> dict[str, Any]:
    """Without the keys that name a path on the trainer's machine, or code to fetch."""
    return {key: value for key, value in config.items() if not key.startswith("_") and "implementation" not in key}
