"""The keys of a config for this parser. docs/baselines.md describes the parser."""

from typing import Annotated

from msgspec import Meta, field

from mxtorch.neural.frozen import FrozenSettings
from mxtorch.neural.trainer import TrainerSettings
from mxtorch.runtime.config import Count, Rate, Section, Share


class EncoderSettings(Section, frozen=True):
    name: Annotated[str, Meta(min_length=1)] = "FacebookAI/roberta-base"  # on huggingface.co, or a folder
    lr: Rate = 5e-5  # `training.lr` is for the rest of the network
    dropout: Share = 0.1
    frozen: FrozenSettings | None = None  # if given, the encoder is not trained, and an LSTM over it is
    width: Annotated[int, Meta(ge=2, le=8192, multiple_of=2)] = 384  # of that LSTM
    layers: Count = 2


class SpanSettings(Section, frozen=True):
    system: str = "span"
    credits: list[str] = field(default_factory=list)  # who made the training data, and its licence
    hidden: Annotated[int, Meta(ge=2, le=8192)] = 256  # the width of a span's vector
    threshold: Annotated[float, Meta(gt=0, lt=1)] = 0.4  # a bracket must be more probable than this to pay its way
    encoder: EncoderSettings = field(default_factory=EncoderSettings)
    training: TrainerSettings = field(default_factory=TrainerSettings)
