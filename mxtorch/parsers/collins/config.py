"""The keys of a config for this parser. docs/collins.md explains each."""

from typing import Annotated, Any

from msgspec import Meta, field

from mxtorch.errors import MxtorchError
from mxtorch.runtime.config import Section, check_heads, check_searches
from mxtorch.trees.tree import ROOT


class ModelSettings(Section, frozen=True):
    """The first three lead from model (1) of Table 3 to model (4). The last two are the ablations of Table 4."""

    comma_rule: bool = True
    ignore_tags: bool = True  # where an estimate has the word
    tag_distributions: bool = True
    words: bool = True
    distance: bool = True


class Kinds(Section, frozen=True):
    """What the model must know of a treebank's labels."""

    noun_phrase: str = "NP"
    commas: tuple[str, ...] = (",", ":")
    punctuation: tuple[str, ...] = (".", "``", "''")  # besides the commas
    closing: tuple[str, ...] = ("-RRB-",)  # brackets, which to the comma rule are as good as a comma
    verbs: tuple[str, ...] = ("VB", "VBD", "VBG", "VBN", "VBP", "VBZ")

    def __post_init__(self) -> None:
        if self.noun_phrase.split() != [self.noun_phrase] or self.noun_phrase == ROOT:
            raise MxtorchError(f"kinds.noun_phrase is {self.noun_phrase!r}; give the label of noun phrases, such as NP")

    def is_word(self, tag: str) -> bool:
        return tag not in self.commas and tag not in self.punctuation


class TaggerSettings(Section, frozen=True):
    config: str = "paper"  # of the maximum entropy parser, bundled or a file
    overrides: dict[str, Any] = field(default_factory=dict)


class SearchSettings(Section, frozen=True):
    beam: Annotated[float, Meta(ge=1, le=1e300)] = 1000.0  # β
    threshold: Annotated[float, Meta(ge=0, lt=1)] = 0.2  # the first is this to the power of the number of words


class CollinsSettings(Section, frozen=True):
    system: str = "collins"
    credits: list[str] = field(default_factory=list)  # who made the training data, and its licence
    heads: str | dict[str, str] = "auto"
    model: ModelSettings = field(default_factory=ModelSettings)
    kinds: Kinds = field(default_factory=Kinds)
    tagger: TaggerSettings = field(default_factory=TaggerSettings)
    search: dict[str, SearchSettings] = field(default_factory=lambda: {"default": SearchSettings()})

    def __post_init__(self) -> None:
        check_searches(self.search)
        check_heads(self.heads)
