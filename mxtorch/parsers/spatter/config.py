"""The keys of a config for this parser. docs/baselines.md describes the parser."""

from typing import Annotated, Literal

from msgspec import Meta, field

from mxtorch.errors import MxtorchError, suggest
from mxtorch.parsers.common import HeadedParserSettings
from mxtorch.parsers.spatter.nodes import FIELDS, MODELS, PLACES
from mxtorch.runtime.config import Count, Natural, Positive, Section, Seed, check_searches

Bits = Annotated[float, Meta(ge=0, le=1e9)]
Probability = Annotated[float, Meta(gt=0, lt=1)]
FieldsByPlace = dict[str, str]  # for each place, its fields, with spaces between


class SpatterSearchSettings(Section, frozen=True):
    """One preset of the table `search`."""

    beam: Count  # the most states that a sentence advances at a step, over all its stacks
    threshold: Annotated[float, Meta(ge=0, le=1)] = 0.0  # λ: the share of its stack's best that a state must have
    gap: Positive | None = None  # drop what falls this far below the best log-probability of any stack of the step
    revivals: Annotated[int, Meta(ge=0, le=100)] = 0  # extra passes, in which pruned states may be revived
    budget: Count = 1_000_000  # the most states that a sentence advances in all


class DerivationSettings(Section, frozen=True):
    """The table `derivation`: in which orders the decisions of a tree may be made (5.3)."""

    window: Literal[1, 2] = 2  # the derivational window constraint; 1 is the fixed order of experiment A
    reach: Annotated[int, Meta(ge=1, le=10_000)] = (
        2  # the second active node starts within this many words of the first
    )
    # The initial probability that the second active node goes first, when its tag or its extension is due.
    early_tag: Probability = 0.5
    early_extension: Probability = 0.5


class SpatterLexiconSettings(Section, frozen=True):
    """The table `lexicon`: word classes and the tag dictionary."""

    classes: Annotated[int, Meta(ge=1, le=2000)] = 256
    words: Annotated[int, Meta(ge=0, le=20_000)] = 1000  # this many of the commonest words have a class of their own
    dictionary: Count = 5  # a word seen this often is limited to the tags that it was seen with
    folds: Count = 10  # in training, what the lexicon says of a word comes from the other folds


class SpatterKinds(Section, frozen=True):
    """The treebank's tags and labels that some questions count."""

    conjunction: list[str] = field(default_factory=list)
    verb: list[str] = field(default_factory=list)
    opening: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)


class SpatterTrainingSettings(Section, frozen=True):
    """The table `training`."""

    significance: Bits = 0.0  # the stopping rule, in bit-events
    caution: Bits = 0.0  # a question's penalty, in bit-events, for each bit that it takes to name its class
    held_out: Annotated[float, Meta(ge=0, le=0.5)] = 0.1  # the share of the trees that is kept for smoothing
    bucket: Count = 100  # the fewest held-out events for one λ
    smoothing: Natural = 20  # iterations of EM
    rounds: Natural = 1  # sets of shallow trees, each grown from the forward-backward counts of the last
    sample: Count = 100_000  # the words that they are grown on
    reestimations: Natural = 9  # of the last trees' leaves
    seed: Seed = 0


class QuestionSettings(Section, frozen=True):
    """The table `questions`: what each of the five models may ask about."""

    tag: FieldsByPlace
    label: FieldsByPlace
    conjunction: FieldsByPlace
    extension: FieldsByPlace
    derivation: FieldsByPlace


class SpatterSettings(HeadedParserSettings, frozen=True):
    """A whole config."""

    questions: QuestionSettings
    search: dict[str, SpatterSearchSettings]
    system: str = "spatter"
    kinds: SpatterKinds = field(default_factory=SpatterKinds)
    derivation: DerivationSettings = field(default_factory=DerivationSettings)
    lexicon: SpatterLexiconSettings = field(default_factory=SpatterLexiconSettings)
    training: SpatterTrainingSettings = field(default_factory=SpatterTrainingSettings)

    def __post_init__(self) -> None:
        check_searches(self.search)
        for model in MODELS:
            self._check_atoms(model)
        super().__post_init__()

    def atoms(self, model: str) -> list[tuple[str, str]]:
        """The place and the field of each n-ary question that `model` may ask."""
        asked: FieldsByPlace = getattr(self.questions, model)
        return [(place, name) for place in PLACES for name in asked.get(place, "").split()]

    def _check_atoms(self, model: str) -> None:
        for place in getattr(self.questions, model):
            if place not in PLACES:
                raise MxtorchError(f"questions.{model}: there is no place {place!r}; {suggest(place, PLACES)}")
        if not self.atoms(model):
            raise MxtorchError(f'questions.{model}: the model has no questions; add a line such as node = "word"')
        for place, name in self.atoms(model):
            if name not in FIELDS:
                raise MxtorchError(f"questions.{model}.{place}: there is no field {name!r}; {suggest(name, FIELDS)}")
