"""The keys of a config for the reranker. docs/baselines.md describes the reranker."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from mxtorch.core.parser import MAX_HYPOTHESES
from mxtorch.core.system import Options
from mxtorch.errors import MxtorchError, suggest
from mxtorch.features.lexicon import LexiconSettings
from mxtorch.parsers.common import HeadedParserSettings
from mxtorch.parsers.reranker.templates import Anchor, TemplateFamily, read_family
from mxtorch.runtime.config import Count, Gigabytes, Natural, Positive, Section, Seed, check_searches
from mxtorch.trees.heads import HeadRules

Hypotheses = Annotated[int, Meta(ge=1, le=MAX_HYPOTHESES)]
Weight = Annotated[float, Meta(ge=0, le=1e6)]


class RerankerSearchSettings(Section, frozen=True):
    """One preset of the table `search`."""

    nbest: Hypotheses  # N
    base: str = "default"  # one of the base's presets
    beam: Hypotheses | None = None  # in place of that preset's

    def options(self, beam: int | None = None) -> Options:
        """What the base parser is asked for."""
        return Options(self.base, beam or self.beam, self.nbest)


class ListSettings(Section, frozen=True):
    """The table `lists`: how the n-best lists of the training sentences are made."""

    folds: Annotated[int, Meta(ge=2)] = 4
    search: str = "default"  # the preset that makes them
    cache: str | None = None  # a folder that keeps the lists and the base parser for other runs
    tag_cost: Weight = 1.0  # of a wrong tag, where a missing or a wrong bracket costs 1


class WordSettings(Section, frozen=True):
    """The table `words`: the lexicon and the word clusters."""

    known: Count = 1  # a word seen fewer times is replaced by its shape
    clusters: Natural = 0
    groups: Natural = 0

    def lexicon(self) -> LexiconSettings:
        return LexiconSettings(known=self.known, clusters=self.clusters, groups=self.groups)


class RerankerKinds(Section, frozen=True):
    """The treebank's tags and labels that some values count."""

    conjunction: list[str] = field(default_factory=list)
    comma: list[str] = field(default_factory=list)
    verb: list[str] = field(default_factory=list)
    opening: list[str] = field(default_factory=list)
    closing: list[str] = field(default_factory=list)


class TreeFeatureSettings(HeadedParserSettings, frozen=True, kw_only=True):
    """The keys of any model whose templates read finished trees."""

    content_heads: dict[str, str] = field(default_factory=dict)  # these override `heads`
    kinds: RerankerKinds = field(default_factory=RerankerKinds)
    words: WordSettings = field(default_factory=WordSettings)

    def __post_init__(self) -> None:
        HeadRules(self.content_heads)
        super().__post_init__()


class RerankerFeatureSettings(Section, frozen=True):
    """The table `features`."""

    cutoff: Count = 5  # the fewest lists within which a feature must vary
    binary: bool = False  # whether a tree has the pattern, and not how many times
    prune: Weight = 0.0  # after training, drop the weights that are smaller
    named: Natural = 500  # how many of the heaviest are listed as text in model.json


class RerankerTrainingSettings(Section, frozen=True):
    """The table `training`."""

    optimizer: Literal["adagrad", "gis"] = "adagrad"
    iterations: Count = 5  # AdaGrad's epochs, or the blocks of features that GIS selects
    batch_size: Count = 32  # sentences
    seed: Seed = 0
    memory: Gigabytes = 4.0  # gigabytes for the features of the lists; the rest go to a temporary file
    lr: Positive = 0.05  # AdaGrad, as are the next two
    variance: Positive | None = None
    margin: Weight = 0.0
    block: Count = 25  # GIS, as is the rest: the features added in an iteration
    steps: Count = 5  # of GIS, after each block
    uniform_steps: Natural = 0  # of GIS, that finally estimate the weights anew with a uniform q


class RerankerSettings(TreeFeatureSettings, frozen=True):
    """A whole config."""

    system: Literal["reranker"]
    base: str
    templates: dict[Anchor, dict[str, list[str]]]
    search: dict[str, RerankerSearchSettings]
    overrides: dict[str, Any] = field(default_factory=dict)  # of the base's config
    lists: ListSettings = field(default_factory=ListSettings)
    features: RerankerFeatureSettings = field(default_factory=RerankerFeatureSettings)
    training: RerankerTrainingSettings = field(default_factory=RerankerTrainingSettings)

    def __post_init__(self) -> None:
        check_searches(self.search)
        if self.lists.search not in self.search:
            raise MxtorchError(f"lists.search names no search; {suggest(self.lists.search, self.search)}")
        if not self.families():
            raise MxtorchError("there are no templates; add a list of them to a table such as [templates.phrase]")
        if self.training.optimizer == "gis" and not self.features.binary:
            raise MxtorchError("GIS selects among binary features only; set features.binary to true")
        super().__post_init__()

    def families(self) -> list[TemplateFamily]:
        """The parsed templates. A binary one is a family of its own, so that it can be counted once in a candidate."""
        families = [
            read_family(anchor, name, lines)
            for anchor, named in self.templates.items()
            for name, lines in named.items()
            if lines
        ]
        if self.features.binary:
            return [TemplateFamily(anchor, [template]) for anchor, templates in families for template in templates]
        return families
