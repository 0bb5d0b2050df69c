"""The keys of a config for this parser. docs/spatter.md explains each."""

from typing import Annotated, Literal

from msgspec import Meta, field

from mxtorch.errors import MxtorchError, suggest
from mxtorch.parsers.spatter.nodes import FIELDS, MODELS, PLACES
from mxtorch.runtime.config import Count, Natural, Positive, Section, check_heads, check_searches

Bits = Annotated[float, Meta(ge=0, le=1e9)]
Probability = Annotated[float, Meta(gt=0, lt=1)]
Asked = dict[str, str]  # for each place, its fields, with spaces between


class SearchSettings(Section, frozen=True):
    beam: Count  # the most states that a sentence advances at a step, over all its stacks
    threshold: Annotated[float, Meta(ge=0, le=1)] = 0.0  # λ: the share of its stack's best that a state must have
    gap: Positive | None = None  # drop what falls this far below the best log-probability of any stack of the step
    revivals: Annotated[int, Meta(ge=0, le=100)] = 0  # how often pruned states get another chance
    budget: Count = 1_000_000  # the most states that a sentence advances in all


class DerivationSettings(Section, frozen=True):
    window: Literal[1, 2] = 2  # the DWC; 1 is the fixed order of experiment A
    reach: Annotated[int, Meta(ge=1, le=10_000)] = 2  # the second active node starts within so many words of the first
    # Where training starts: how probable it is that the second goes first, if it awaits its tag or its extension.
    early_tag: Probability = 0.5
    early_extension: Probability = 0.5


class LexiconSettings(Section, frozen=True):
    classes: Annotated[int, Meta(ge=1, le=2000)] = 256
    words: Annotated[int, Meta(ge=0, le=20_000)] = 1000  # so many of the commonest can be asked for by name
    dictionary: Count = 5  # a word seen this often keeps to the tags that it was seen with
    folds: Count = 10  # in training, what the lexicon says of a word comes from the other folds


class Kinds(Section, frozen=True):
    """The tags and labels that play these parts."""

    conjunction: list[str] = field(default_factory=list)
    verb: list[str] = field(default_factory=list)
    opening: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)


class TrainingSettings(Section, frozen=True):
    significance: Bits = 0.0  # the stopping rule, in bit-events
    caution: Bits = 0.0  # the bit-events that a question pays for each bit that it takes to name its class
    held_out: Annotated[float, Meta(ge=0, le=0.5)] = 0.1  # the share of the trees that is kept for smoothing
    bucket: Count = 100  # the fewest held-out events for one λ
    smoothing: Natural = 20  # iterations of EM
    rounds: Natural = 1  # sets of shallow trees, each grown from the forward-backward counts of the last
    sample: Count = 100_000  # the words that they are grown on
    reestimations: Natural = 9  # of the last trees' leaves
    seed: Annotated[int, Meta(ge=0, lt=1 << 32)] = 0


class QuestionSettings(Section, frozen=True):
    tag: Asked
    label: Asked
    conjunction: Asked
    extension: Asked
    derivation: Asked


class SpatterSettings(Section, frozen=True):
    questions: QuestionSettings
    search: dict[str, SearchSettings]
    system: str = "spatter"
    credits: list[str] = field(default_factory=list)  # who made the training data, and its licence
    heads: str | dict[str, str] = "auto"
    kinds: Kinds = field(default_factory=Kinds)
    derivation: DerivationSettings = field(default_factory=DerivationSettings)
    lexicon: LexiconSettings = field(default_factory=LexiconSettings)
    training: TrainingSettings = field(default_factory=TrainingSettings)

    def __post_init__(self) -> None:
        check_searches(self.search)
        for model in MODELS:
            self._check_atoms(model)
        check_heads(self.heads)

    def atoms(self, model: str) -> list[tuple[str, str]]:
        """The place and the field of each n-ary question that `model` may ask."""
        asked: Asked = getattr(self.questions, model)
        return [(place, name) for place in PLACES for name in asked.get(place, "").split()]

    def _check_atoms(self, model: str) -> None:
        for place in getattr(self.questions, model):
            if place not in PLACES:
                raise MxtorchError(f"questions.{model}: there is no place {place!r}; {suggest(place, PLACES)}")
        if not self.atoms(model):
            raise MxtorchError(f'questions.{model}: the model has nothing to ask; add a line such as node = "word"')
        for place, name in self.atoms(model):
            if name not in FIELDS:
                raise MxtorchError(f"questions.{model}.{place}: there is no field {name!r}; {suggest(name, FIELDS)}")
