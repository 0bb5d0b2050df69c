"""A pretrained Hugging Face encoder that gives one vector for each word. It needs the `neural` extra."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from itertools import accumulate, chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from mxtorch.errors import MxtorchError, import_extra
from mxtorch.neural.pieces import SHAPES, Piece, Pieces
from mxtorch.runtime.batching import padded_batches
from mxtorch.runtime.ragged import integers
from mxtorch.runtime.storage import ModelState

_LONGEST_WINDOW = 512  # attention's cost grows with its square
_CPU_BUDGET, _GPU_BUDGET = 640, 32_768  # pieces in the transformer at once; with more, a CPU spends time on page faults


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
        transformers = import_extra("transformers", "neural")
        try:
            config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
            pieces = _pieces(transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False), config)
            rates = [key for key, value in config.to_dict().items() if "dropout" in key and isinstance(value, float)]
            config.update(dict.fromkeys(rates, float(dropout)))
            transformer = transformers.AutoModel.from_pretrained(name, config=config, trust_remote_code=False)
        except Exception as error:  # the hub, the tokenizers and each kind of weights file have errors of their own
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise MxtorchError(
                f"encoder {name}: {cause}; name an encoder such as BERT or RoBERTa on huggingface.co, or its folder"
            ) from error
        return cls(transformer, pieces)

    def size(self, words: Sequence[str]) -> int:
        """A sentence's pieces, by which to fill batches."""
        return 2 + sum(len(self.pieces.of(word)) for word in words)

    def forward(self, sentences: Sequence[Sequence[str]]) -> Tensor:
        """[V, W]: for one sentence after another, its start, its words and its end. Words are in plain spelling."""
        layouts, device = list(map(self.pieces.lay_out, sentences)), self.shapes.device
        rows = [row for layout in layouts for row in layout.rows]
        batches = padded_batches(list(map(len, rows)), _CPU_BUDGET if device.type == "cpu" else _GPU_BUDGET)
        states = torch.cat([self._read([rows[row] for row in batch]) for batch in batches])
        # The rows of one sentence are equally long, so they stay together, in order and unpadded.
        order = list(chain.from_iterable(batches))
        starts = dict(zip(order, accumulate((len(rows[row]) for row in order), initial=0), strict=False))
        first, last, row = list[int](), list[int](), 0
        for layout in layouts:
            first += [starts[row] + place for place in layout.first]
            last += [starts[row] + place for place in layout.last]
            row += len(layout.rows)
        return (states.index_select(0, integers(first, device)) + states.index_select(0, integers(last, device))) / 2

    def _read(self, rows: Sequence[Sequence[Piece]]) -> Tensor:
        """[pieces, W]: the transformer's output for rows of which the first is longest, without the padding."""
        padded = np.full((len(rows), len(rows[0]), 2), -1)
        for into, row in zip(padded, rows, strict=True):
            into[: len(row)] = row
        real = padded[..., 0] >= 0
        numbers, shapes = torch.from_numpy(padded.clip(0)).to(self.shapes.device).unbind(2)
        inputs = self.transformer.get_input_embeddings()(numbers) + nn.functional.embedding(shapes, self.shapes)
        mask = torch.from_numpy(real).to(inputs.device)
        states = self.transformer(inputs_embeds=inputs, attention_mask=mask.long()).last_hidden_state
        return states.flatten(0, 1).index_select(0, torch.from_numpy(np.flatnonzero(real)).to(inputs.device))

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


def _pieces(tokenizer: Any, config: Any) -> Pieces:
    start, end, unknown = tokenizer.cls_token_id, tokenizer.sep_token_id, tokenizer.unk_token_id
    if config.is_encoder_decoder or start is None or end is None or not tokenizer.is_fast:
        raise ValueError("not an encoder with a fast tokenizer that marks a text's two ends")
    if len(tokenizer) <= len(tokenizer.all_special_ids):
        raise ValueError("its tokenizer's files are missing")
    positions = getattr(config, "max_position_embeddings", _LONGEST_WINDOW) - 2  # RoBERTa counts from 2
    window = min(tokenizer.model_max_length, positions, _LONGEST_WINDOW)
    return Pieces(tokenizer.backend_tokenizer.to_str(), start, end, end if unknown is None else unknown, window)


def _plain(config: Mapping[str, Any]) -> dict[str, Any]:
    """Without the keys that name a path on the trainer's machine, or code to fetch."""
    return {key: value for key, value in config.items() if not key.startswith("_") and "implementation" not in key}
