"""The key `functions`, which a config of any system may have. docs/configuration.md explains it."""

from pathlib import Path

from msgspec import field

from mxtorch.errors import MxtorchError
from mxtorch.parsers.reranker.config import TreeFeatureSettings, Weight
from mxtorch.parsers.reranker.templates import RerankerTemplate, read_templates
from mxtorch.runtime.config import Count, Lines, Positive, Section, Seed, Share, Table, read_config, validate

DEFAULTS = Path(__file__).with_name("defaults.toml")


class FunctionFeatureSettings(Section, frozen=True):
    """The table `features`."""

    cutoff: Count  # the fewest times that a predicate must be seen
    prune: Weight  # after training, drop the weights that are smaller
    combinations: Count  # a set of tags that is seen fewer times is cut down to a commoner one
    share: Share  # of a label's phrases under one parent label; if no more have tags, none is given any


class FunctionTrainingSettings(Section, frozen=True):
    """The table `training`, for AdaGrad."""

    iterations: Count
    lr: Positive
    batch_size: Count
    seed: Seed
    variance: Positive | None = None


class FunctionSettings(TreeFeatureSettings, frozen=True, kw_only=True):
    """The table `functions`. Its defaults are in defaults.toml."""

    templates: Lines
    auxiliary_templates: list[str] = field(default_factory=list)  # see `train_tagger`
    threshold: Share  # the probability at which a tag is worth giving
    features: FunctionFeatureSettings
    training: FunctionTrainingSettings

    def __post_init__(self) -> None:
        self.shared()
        self.own(1)
        super().__post_init__()

    def shared(self) -> list[RerankerTemplate]:
        """The parsed `templates`."""
        return read_templates(self.templates, "templates", "functions")

    def own(self, treebank: int) -> list[RerankerTemplate]:
        """The parsed `auxiliary_templates`, whose features differ for each number of a treebank."""
        return read_templates(self.auxiliary_templates, "auxiliary_templates", f"treebank {treebank}")


def function_settings(table: Table, source: str = "functions") -> FunctionSettings:
    """`table` laid over the defaults, or an error that names `source`."""
    if "extends" in table:
        raise MxtorchError(f"{source}: only a whole config can have `extends`; move it above the first table")
    return validate(read_config({"extends": DEFAULTS, **table}), FunctionSettings, source)
