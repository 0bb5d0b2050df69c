"""The keys of a config's `[context]` table. docs/configuration.md explains each."""

from typing import Annotated

from msgspec import Meta, field

from mxtorch.errors import MxtorchError, suggest
from mxtorch.features.lexicon import Token
from mxtorch.neural.frozen import FrozenSettings
from mxtorch.neural.trainer import TrainerSettings
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.state import LINKS, PRIVATE
from mxtorch.parsers.ratnaparkhi.templates import Atom, read_atom, read_word
from mxtorch.runtime.config import Count, Rate, Section, Share

SMALL = "small"
"""The name of the encoder that is trained from scratch, when it reads alone."""

_COUNTABLE = {"label", "tag", "action", "length", "children", "tag-1", "tag-2", "chunk-1", "chunk-2"}


class View(Section, frozen=True):
    """What one procedure looks at."""

    words: Annotated[list[str], Meta(min_length=1)]  # the nth word of every procedure has the same projection
    labels: Annotated[list[str], Meta(min_length=1)]


class ContextSettings(Section, frozen=True):
    tag: View
    chunk: View
    build: View
    check: View
    weight: Annotated[float, Meta(ge=0, le=100)] = 1.0  # of these logits, beside the predicates'
    hidden: Count = 160
    dropout: Share = 0.25
    label_dropout: Share = 0.0
    training: TrainerSettings = field(default_factory=TrainerSettings)
    # A pretrained encoder under the small one.
    encoder: str = SMALL  # for none, or the name of a Hugging Face encoder
    encoder_lr: Rate = 5e-5  # in place of training.lr
    encoder_dropout: Share = 0.1
    frozen: FrozenSettings | None = None  # if given, the pretrained encoder is not trained
    # The small encoder.
    inputs: Annotated[list[str], Meta(min_length=1)] = field(default_factory=lambda: ["known", "shape", "suffix3"])
    cutoff: Count = 3
    vectors: str | None = None  # a Hugging Face encoder, from whose piece embeddings those of the words learn
    input_dropout: Share = 0.1
    embedding: Count = 96
    width: Annotated[int, Meta(ge=2, multiple_of=2)] = 320
    layers: Count = 2

    def __post_init__(self) -> None:
        if self.frozen and self.encoder == SMALL:
            raise MxtorchError("context.frozen needs a pretrained encoder; name one in context.encoder")
        if self.vectors and "known" not in self.inputs:
            raise MxtorchError("context.vectors is for the embeddings of known words; add 'known' to context.inputs")
        fields = set(Token._fields) - PRIVATE - LINKS[Token].keys()
        for name in self.inputs:
            if name not in fields:
                raise MxtorchError(f"context.inputs: a token has no value '{name}'; {suggest(name, fields)}")
        for procedure in PROCEDURES:
            self.atoms_of(procedure)

    def atoms_of(self, procedure: str) -> tuple[list[Atom], list[Atom]]:
        """The places of the words that a procedure looks at, and its labels."""
        view: View = getattr(self, procedure)
        try:
            words = [read_word(procedure, name) for name in view.words]
            labels = [read_atom(procedure, name, []) for name in view.labels]
        except MxtorchError as error:
            raise MxtorchError(f"context.{procedure}: {error}") from None
        for atom in labels:
            if atom.path[-1] not in _COUNTABLE:
                raise MxtorchError(f"context.{procedure}: '{atom.name}' is no label, tag, action, length or children")
        return words, labels
