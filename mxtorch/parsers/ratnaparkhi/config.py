"""The keys of a config for this parser. docs/configuration.md explains each."""

from typing import Annotated, Literal

from msgspec import Meta, field

from mxtorch.errors import MxtorchError
from mxtorch.features.lexicon import LexiconSettings
from mxtorch.parsers.ratnaparkhi.context.config import ContextSettings
from mxtorch.parsers.ratnaparkhi.grammar import PROCEDURES
from mxtorch.parsers.ratnaparkhi.state import KIND_BITS
from mxtorch.parsers.ratnaparkhi.templates import Template, read_templates
from mxtorch.runtime.config import (
    Count,
    Gigabytes,
    Lines,
    Natural,
    Positive,
    Section,
    Seed,
    check_heads,
    check_searches,
)

MAX_KINDS = 31 // KIND_BITS

Weight = Annotated[int, Meta(ge=1, le=100)]


class SearchSettings(Section, frozen=True):
    beam: Count  # K
    mass: Annotated[float, Meta(gt=0, le=1)] = 1.0  # Q
    gap: Positive | None = None  # drop what falls this far below the sentence's best log-probability
    predicates: bool = True  # if not, a context network scores alone


class FeatureSettings(Section, frozen=True):
    cutoff: Count = 5
    counted: Literal["feature", "predicate"] = "feature"
    prune: Annotated[float, Meta(ge=0, le=1e30)] = 0.0  # after training, drop the weights that are smaller
    # After pruning, divide a procedure's weights by this.
    temperature: dict[Literal["tag", "chunk", "build", "check"], Annotated[float, Meta(ge=0.01, le=100)]] = field(
        default_factory=dict
    )
    half: bool = False  # round the weights to 16 bits, which halves their room on disk


class TrainingSettings(Section, frozen=True):
    optimizer: Literal["gis", "adagrad"] = "gis"
    iterations: Count = 100  # passes over the sample
    variance: Positive | None = None  # of a Gaussian prior on each weight
    check_every: Count = 1  # iterations between checkpoints and dev scores
    patience: Natural = 0  # stop after this many dev scores with no gain; 0 runs to the end and keeps the last
    memory: Gigabytes = 2.0  # for each process's events; the rest go to a temporary file
    device_memory: Gigabytes | None = None  # for those on a GPU, by default half of what is free
    gold_weight: Weight = 1  # how many times each gold tree counts, for the predicates and in an epoch of the network
    silver_weight: Weight = 1
    silver_sample: Count = 2_000_000  # the silver words that help to choose the lexicon, predicates and embeddings
    correction: bool = False  # GIS
    lr: Positive = 0.1  # AdaGrad, as is the rest
    batch_size: Count = 512
    average: bool = False
    seed: Seed = 0


class TemplateSettings(Section, frozen=True):
    tag: Lines
    chunk: Lines
    build: Lines
    check: Lines


class RatnaparkhiSettings(Section, frozen=True):
    templates: TemplateSettings
    search: dict[str, SearchSettings]
    system: str = "ratnaparkhi"
    credits: list[str] = field(default_factory=list)  # who made the training data, and its licence
    heads: str | dict[str, str] = "auto"
    kinds: Annotated[dict[str, list[str]], Meta(max_length=MAX_KINDS)] = field(default_factory=dict)
    run: list[str] = field(default_factory=list)  # tags that a template may look ahead over
    lexicon: LexiconSettings = field(default_factory=LexiconSettings)
    features: FeatureSettings = field(default_factory=FeatureSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    context: ContextSettings | None = None

    def __post_init__(self) -> None:
        check_searches(self.search)
        for name, preset in self.search.items():
            if not (preset.predicates or self.context):
                raise MxtorchError(f"search.{name}.predicates is false, but there is no [context] to score instead")
        for procedure in PROCEDURES:
            self.templates_of(procedure)
        check_heads(self.heads)

    def templates_of(self, procedure: str) -> list[Template]:
        return read_templates(procedure, getattr(self.templates, procedure), list(self.kinds))
