"""What several parsers share: some keys of their configs, and storing one model inside another."""

from msgspec import field

from mxtorch.runtime.config import Section, check_heads
from mxtorch.runtime.storage import ModelState


class HeadedParserSettings(Section, frozen=True, kw_only=True):
    """The keys of any parser that finds heads by rules."""

    credits: list[str] = field(default_factory=list)  # who made the training data, and its licence
    heads: str | dict[str, str] = "auto"

    def __post_init__(self) -> None:
        check_heads(self.heads)


def nest(outer: ModelState, name: str, inner: ModelState) -> ModelState:
    """`outer` with `inner` as its part `name`, which is a key of model.json and the prefix of its tensor files.

    >>> whole = nest(ModelState({"system": "collins"}, {"gaps": {}}), "tagger", ModelState({}, {"lexicon": {}}))
    >>> list(whole.tensors), list(nested(whole, "tagger").tensors)
    (['gaps', 'tagger_lexicon'], ['lexicon'])
    """
    files = {f"{name}_{file}": tensors for file, tensors in inner.tensors.items()}
    return ModelState({**outer.description, name: inner.description}, {**outer.tensors, **files})


def nested(outer: ModelState, name: str) -> ModelState:
    """The part that `nest` stored under `name`."""
    prefix = f"{name}_"
    files = {file.removeprefix(prefix): tensors for file, tensors in outer.tensors.items() if file.startswith(prefix)}
    return ModelState(dict(outer.description[name]), files)
