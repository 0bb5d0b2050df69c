"""The keys of a config for this parser. docs/baselines.md describes the parser."""

from typing import Annotated, Any

from msgspec import Meta, field

from mxtorch.errors import MxtorchError
from mxtorch.parsers.common import HeadedParserSettings
from mxtorch.runtime.config import Section, Share, check_searches
from mxtorch.trees.tree import ROOT


class CollinsModelSettings(Section, frozen=True):
    """The first three lead from model (1) of Table 3 to model (4). The last two are the ablations of Table 4."""

    comma_rule: bool = True
    ignore_tags: bool = True  # where an estimate has the word
    tag_distributions: bool = True
    words: bool = True
    distance: bool = True


class CollinsKinds(Section, frozen=True):
    """The treebank's tags and labels that the model treats specially."""

    noun_phrase: str = "NP"
    commas: tuple[str, ...] = (",", ":")
    punctuation: tuple[str, ...] = (".", "``", "''")  # besides the commas
    closing: tuple[str, ...] = ("-RRB-",)  # brackets, which the comma rule treats as commas
    verbs: tuple[str, ...] = ("VB", "VBD", "VBG", "VBN", "VBP", "VBZ")

    def __post_init__(self) -> None:
        if self.noun_phrase.split() != [self.noun_phrase] or self.noun_phrase == ROOT:
            raise MxtorchError(f"kinds.noun_phrase is {self.noun_phrase!r}; give the label of noun phrases, such as NP")

    def is_word(self, tag: str) -> bool:
        return tag not in self.commas and tag not in self.punctuation


class TaggerSettings(Section, frozen=True):
    """The table `tagger`: how the part-of-speech tagger is trained."""

    config: str = "paper"  # of the maximum entropy parser, bundled or a file
    overrides: dict[str, Any] = field(default_factory=dict)


class CollinsSearchSettings(Section, frozen=True):
    """One preset of the table `search`."""

    beam: Annotated[float, Meta(ge=1, le=1e300)] = 1000.0  # β: drop items this many times less probable than the best
    threshold: Share = 0.2  # per word: the first pass prunes below this to the power of the sentence's length


class CollinsSettings(HeadedParserSettings, frozen=True):
    """A whole config."""

    system: str = "collins"
    model: CollinsModelSettings = field(default_factory=CollinsModelSettings)
    kinds: CollinsKinds = field(default_factory=CollinsKinds)
    tagger: TaggerSettings = field(default_factory=TaggerSettings)
    search: dict[str, CollinsSearchSettings] = field(default_factory=lambda: {"default": CollinsSearchSettings()})

    def __post_init__(self) -> None:
        check_searches(self.search)
        super().__post_init__()
