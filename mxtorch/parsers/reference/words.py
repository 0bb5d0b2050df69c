"""The words of a sentence before and after the first pass. The fields are those of `ratnaparkhi.state`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from typing import TypeVar

from mxtorch.features.lexicon import SPELLING_FIELDS, Lexicon, spelling
from mxtorch.features.lexicon import Token as TokenRecord
from mxtorch.parsers.ratnaparkhi import state as records
from mxtorch.parsers.reference.values import Kind, Shape, Tag, Value

Kinds = Mapping[str, Sequence[str]]
"""The config's kinds, each with its tags and labels."""

T = TypeVar("T")

_MAX_OF_A_KIND = (1 << records.KIND_BITS) - 1


@dataclass(frozen=True, eq=False)
class Token:
    """A word of the input. What spelling and the lexicon say of it, `facts`, can be read as attributes."""

    facts: Mapping[str, Value]
    choices: Sequence[str]  # the tags that it may take
    position: int
    sentence: Sequence[Token] = field(repr=False)

    def __getattr__(self, name: str) -> Value:
        if name == "facts" or name not in self.facts:
            raise AttributeError(name)
        return self.facts[name]

    @property
    def place(self) -> int:
        return self.position + 1

    @property
    def initial(self) -> bool:
        return self.position == 0

    @property
    def prev(self) -> Token | None:
        return at(self.sentence, self.position - 1)

    @property
    def next(self) -> Token | None:
        return at(self.sentence, self.position + 1)


@dataclass(frozen=True, eq=False)
class Leaf:
    """A token with a tag."""

    token: Token
    tag: Tag
    kind: frozenset[Kind]
    runs: bool  # whether its tag is among the config's `run` tags
    sentence: Sequence[Leaf] = field(repr=False)

    @property
    def position(self) -> int:
        return self.token.position

    @property
    def word(self) -> Value:
        return self.token.facts["word"]

    @property
    def known(self) -> Value:
        return self.token.facts["known"]

    @property
    def cluster(self) -> Value:
        return self.token.facts["cluster"]

    @property
    def group(self) -> Value:
        return self.token.facts["group"]

    @property
    def initial(self) -> bool:
        return self.prev is None

    @property
    def final(self) -> bool:
        return self.next is None

    @property
    def prev(self) -> Leaf | None:
        return at(self.sentence, self.position - 1)

    @property
    def next(self) -> Leaf | None:
        return at(self.sentence, self.position + 1)

    @cached_property
    def passed(self) -> Counter[Kind]:
        return _count_kinds(self.sentence[: self.position])

    @cached_property
    def remaining(self) -> Counter[Kind]:
        return _count_kinds(self.sentence[self.position + 1 :])

    @cached_property
    def mark(self) -> Leaf | None:
        """The next leaf that is of any kind."""
        return next((leaf for leaf in self.sentence[self.position + 1 :] if leaf.kind), None)

    @cached_property
    def run(self) -> tuple[Tag, ...]:
        return tuple(leaf.tag for leaf in takewhile(lambda leaf: leaf.runs, self.sentence[self.position + 1 :]))

    @property
    def edge(self) -> Leaf:
        return self.sentence[self.position + len(self.run)]


def read_tokens(
    words: Sequence[str], lexicon: Lexicon, tags: Sequence[str], choices: Sequence[Sequence[str]] | None = None
) -> list[Token]:
    """A sentence's tokens. `tags` are the grammar's, and `choices` replace those of the tag dictionary."""
    words = lexicon.normalise(words)
    table, allowed = lexicon.describe(words)
    tokens: list[Token] = []
    for position, word in enumerate(words):
        facts: dict[str, Value] = dict(zip(SPELLING_FIELDS, spelling(word), strict=True))
        numbers = dict(zip(TokenRecord._fields, table[:, position].tolist(), strict=True))
        seen = _tag_counts(tags, lexicon.counts[lexicon.word_rows.get(word, 0)].tolist())
        seen_lower = _tag_counts(tags, lexicon.form_counts[lexicon.form_rows.get(word.lower(), 0)].tolist())
        facts |= {
            "rare": seen.total() < lexicon.settings.rare,
            "frequent": seen.total() >= lexicon.settings.rare,
            "known": word.lower() if seen_lower.total() >= lexicon.settings.known else Shape(facts["shape"]),
            "tagset": frozenset(seen),
            "lowerset": frozenset(seen_lower),
            "usual": seen.most_common(1)[0][0] if seen else None,
        }
        dictionary = [tag for tag, legal in zip(tags, allowed[position], strict=True) if legal]
        # The fields that have no more readable form, such as `cluster`, stay the lexicon's numbers.
        tokens.append(Token(numbers | facts, choices[position] if choices else dictionary, position, tokens))
    return tokens


def attach_tags(tokens: Sequence[Token], tags: Sequence[Tag], kinds: Kinds, run: Sequence[str]) -> list[Leaf]:
    leaves: list[Leaf] = []
    for token, tag in zip(tokens, tags, strict=True):
        leaves.append(Leaf(token, tag, kinds_of(tag, kinds), tag in run, leaves))
    return leaves


def kinds_of(label: str, kinds: Kinds) -> frozenset[Kind]:
    return frozenset(Kind(kind) for kind, labels in kinds.items() if label in labels)


def at(items: Sequence[T], position: int) -> T | None:
    """The item at `position`, or None off either end."""
    return items[position] if 0 <= position < len(items) else None


def _count_kinds(leaves: Iterable[Leaf]) -> Counter[Kind]:
    counts = Counter(kind for leaf in leaves for kind in leaf.kind)
    return Counter({kind: min(count, _MAX_OF_A_KIND) for kind, count in counts.items()})


def _tag_counts(tags: Sequence[str], counts: Sequence[int]) -> Counter[Tag]:
    return Counter({Tag(tag): count for tag, count in zip(tags, counts, strict=True) if count})
