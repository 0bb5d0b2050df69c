"""The context network: encoders give each word a vector, and a head for each procedure turns vectors into logits.

A head's first hidden layer sums some words' vectors, each projected for its role, and the embeddings of some labels.
Every word is projected for every role once, before the search, so in a step that layer is an embedding bag.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, embedding, embedding_bag
from torch.overrides import TorchFunctionMode

from mxtorch.features.lexicon import Token, Words
from mxtorch.maxent.index import PredicateIndex
from mxtorch.neural.frozen import FrozenEncoder
from mxtorch.neural.pretrained import PretrainedEncoder, load_weights
from mxtorch.neural.quantisation import choose_precision
from mxtorch.neural.recurrent import RecurrentEncoder
from mxtorch.parsers.ratnaparkhi.context.config import SMALL, ContextSettings
from mxtorch.parsers.ratnaparkhi.features import Atoms, LogitsFn
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES, Grammar
from mxtorch.parsers.ratnaparkhi.state import LENGTH_BUCKETS
from mxtorch.parsers.ratnaparkhi.templates import STATES, stable_hash
from mxtorch.runtime.ragged import Ragged, integers
from mxtorch.runtime.storage import ModelState


class Text(NamedTuple):
    """A batch in the forms that the two encoders want."""

    sentences: Sequence[Sequence[str]]  # normalised
    keys: Tensor  # [N, inputs]


def input_keys(inputs: Sequence[str], tokens: Token) -> Tensor:
    """[N, inputs]: these fields of each token, hashed like predicates."""
    keys = [getattr(tokens, name).long() * stable_hash(name) + stable_hash(f"input {name}") for name in inputs]
    return torch.stack(keys, 1)


class Encoder(nn.Module):
    """The small encoder, and under it a pretrained one if there is any.

    A fine-tuned encoder's vector stands beside the small one's in the output. A frozen one's is added to it.
    Each value of an input that was common in training has an embedding, and each input has one for all others.
    """

    def __init__(
        self, settings: ContextSettings, keys: Tensor, pretrained: PretrainedEncoder | FrozenEncoder | None
    ) -> None:
        super().__init__()
        self.index, self.input_dropout, self.pretrained = PredicateIndex(keys), settings.input_dropout, pretrained
        rows, given = self.index.rows + len(settings.inputs), pretrained.width if pretrained else 0
        self.recurrent = RecurrentEncoder(
            rows, settings.embedding, settings.width, settings.layers, settings.dropout, given
        )
        self.width = settings.width + (0 if settings.frozen else given)

    def forward(self, text: Text) -> Tensor:
        rows, lengths = self._rows(text.keys), list(map(len, text.sentences))
        if self.pretrained is None:
            return self.recurrent(rows, lengths)
        given = _without_ends(self.pretrained(text.sentences), lengths)
        vectors = self.recurrent(rows, lengths, given)
        return vectors + given if isinstance(self.pretrained, FrozenEncoder) else torch.cat([vectors, given], 1)

    def learning_from(self, keys: Tensor, vectors: Tensor) -> AbstractContextManager[None]:
        """Train with the static `vectors` [V, D] of these `keys` [V], each of which has an embedding."""
        rows = self.index(keys.to(self.index.keys.device))
        table = self.recurrent.embeddings.new_zeros(len(self.recurrent.embeddings), vectors.shape[1])
        return self.recurrent.learning_from(table.index_copy_(0, rows.long(), vectors.to(table)))

    def size(self, words: Sequence[str]) -> int:
        """What a sentence takes of a training batch."""
        return self.pretrained.size(words) if self.pretrained else len(words)

    def _rows(self, keys: Tensor) -> Tensor:
        rows = self.index(keys)
        known = self.index.knows(rows)
        if self.training:
            known &= torch.rand(rows.shape, device=rows.device) >= self.input_dropout
        return torch.where(known, rows, self.index.rows + torch.arange(rows.shape[1], device=rows.device))


def _without_ends(vectors: Tensor, lengths: Sequence[int]) -> Tensor:
    """A pretrained encoder also gives a vector for each end of each sentence."""
    owner = Ragged.of(integers(lengths, vectors.device)).owner
    return vectors.index_select(0, torch.arange(len(owner), device=owner.device) + 2 * owner + 1)


class Head(nn.Module):
    """One procedure's part of the network."""

    def __init__(self, settings: ContextSettings, grammar: Grammar, procedure: str) -> None:
        super().__init__()
        words, labels = settings.atoms_of(procedure)
        self.atoms, self.roles = Atoms(list(STATES[procedure]), words + labels), len(words)
        self.label_dropout, hidden = settings.label_dropout, settings.hidden
        # Room for any value that a label can have, and then one that stands for a label dropped in training.
        self.values = 2 + max(len(grammar.symbols), len(LENGTH_BUCKETS), *map(len, grammar.actions.values()))
        self.labels = nn.Parameter(torch.randn(len(labels) * self.values, hidden) * 0.1)
        self.middle, self.output = nn.Linear(hidden, hidden), nn.Linear(hidden, len(grammar.actions[procedure]))

    def forward(self, projected: Tensor, atoms: Tensor) -> Tensor:
        """The logits [H, A], from the words `projected` [1 + N, R, U] and the hypotheses' `atoms` [H, R + L]."""
        return self.upper_layers(self.first_layer(projected, atoms))

    def first_layer(self, projected: Tensor, atoms: Tensor) -> Tensor:
        places, labels = atoms[:, : self.roles], atoms[:, self.roles :]
        if self.training:
            dropped = torch.rand(labels.shape, device=labels.device) < self.label_dropout
            labels = labels.masked_fill(dropped, self.values - 1)
        column = torch.arange(atoms.shape[1], device=atoms.device)
        words = torch.add(column[: self.roles], places, alpha=projected.shape[1])
        labels = torch.add(labels, column[: labels.shape[1]], alpha=self.values)
        if projected.dtype == self.labels.dtype or self.training:
            of_words = embedding_bag(words, projected.flatten(0, 1), mode="sum")
        else:  # a bag would round its sum to 16 bits
            of_words = embedding(words, projected.flatten(0, 1)).sum(1, dtype=self.labels.dtype)
        return of_words + embedding_bag(labels, self.labels, mode="sum")

    def upper_layers(self, hidden: Tensor) -> Tensor:
        return self.output(self.middle(hidden.relu_()).relu_())


@dataclass(frozen=True)
class DenseLayer:
    """The `LogitsFn` of one procedure's head, for a batch whose words are `projected`."""

    head: Head
    projected: Tensor
    weight: float

    def __call__(self, cells: Tensor, state: Tensor, logits: Tensor) -> Tensor:
        return logits.add_(self.head(self.projected, self.head.atoms(cells, state).T), alpha=self.weight)


class Context(nn.Module):
    def __init__(self, settings: ContextSettings, grammar: Grammar, encoder: Encoder) -> None:
        super().__init__()
        self.settings, self.encoder = settings, encoder
        self.heads = nn.ModuleDict({name: Head(settings, grammar, name) for name in PROCEDURES})
        roles = max(self.head(name).roles for name in PROCEDURES)
        self.projection = nn.Linear(encoder.width, roles * settings.hidden, bias=False)
        self.nothing = nn.Parameter(torch.zeros(1, encoder.width))  # the vector of a word that is not there
        self.precision: str | None = None  # of the encoders in parsing, if not the one that suits the device

    def head(self, procedure: str) -> Head:
        return cast(Head, self.heads[procedure])

    def forward(self, text: Text) -> Tensor:
        """[1 + N, R, U]: no word, and then each word of the batch, projected for each role."""
        vectors = dropout(self.encoder(text), self.settings.dropout, self.training)
        return self.projection(torch.cat([self.nothing, vectors])).unflatten(1, (-1, self.settings.hidden))

    def text(self, words: Words) -> Text:
        return Text(words.sentences, input_keys(self.settings.inputs, words.tokens))

    def infer(self, words: Words) -> Tensor:
        """`forward`, for parsing: in 16 bits on a CUDA GPU, unless these words overflow them."""
        text, device = self.text(words), self.nothing.device
        precision = self.precision or (choose_precision(device) if device.type == "cuda" else "float32")
        if precision != "float32":
            with torch.autocast(device.type, getattr(torch, precision)):
                projected = self(text)
            if projected.sum(dtype=torch.float32).isfinite():
                return projected
        return self(text)

    def logits_fns(self, words: Words) -> Mapping[str, LogitsFn]:
        """Read a batch, and give what adds each procedure's logits during its search."""
        projected = self.infer(words)
        return {name: DenseLayer(self.head(name), projected, self.settings.weight) for name in PROCEDURES}

    def store(self, half: bool) -> ModelState:
        """A description and files, to merge into the parser's."""
        tensors = {name: each.data.half() if half else each.data for name, each in self._own_parameters().items()}
        description, files = self.encoder.pretrained.store() if self.encoder.pretrained else ModelState({}, {})
        return ModelState(description, {"context": tensors | {"keys": self.encoder.index.keys}, **files})

    @classmethod
    def open(cls, settings: ContextSettings, grammar: Grammar, stored: ModelState) -> Context:
        tensors = with_present_names(stored.tensors["context"])
        with torch.random.fork_rng([]), torch.device("cpu"):
            pretrained: PretrainedEncoder | FrozenEncoder | None = None
            if settings.frozen:
                pretrained = FrozenEncoder.open(settings.encoder, settings.frozen, settings.width, stored)
            elif settings.encoder != SMALL:
                pretrained = PretrainedEncoder.open(stored)
            with _Uninitialised():
                context = cls(settings, grammar, Encoder(settings, tensors["keys"], pretrained))
        load_weights(context, context.state_dict() | {name: tensors[name] for name in context._own_parameters()})
        return context.eval()

    def round_to_half(self) -> None:
        """Make the weights what they will be once stored in 16 bits."""
        for parameter in self.parameters() if self.settings.frozen else self._own_parameters().values():
            parameter.data.copy_(parameter.data.half())

    def _own_parameters(self) -> dict[str, nn.Parameter]:
        """All but those of a pretrained encoder, which stores itself."""
        return {name: each for name, each in self.named_parameters() if not name.startswith("encoder.pretrained.")}


class _Uninitialised(TorchFunctionMode):
    """Draws no random weights, which take a tenth of a second and would only be overwritten."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (nn.init.uniform_, nn.init.kaiming_uniform_):
            return kwargs["tensor"]
        return (torch.zeros if func is torch.randn else func)(*args, **kwargs or {})


def with_present_names(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Models and checkpoints of format 1 have other names for the encoder's parameters."""
    return {
        name.replace("reader.encoder.", "encoder.recurrent.").replace("reader.", "encoder."): tensor
        for name, tensor in tensors.items()
    }
