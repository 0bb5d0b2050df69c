"""A sentence on its way to the parser, and the limits on its size."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from mxtorch.errors import MxtorchError

MAX_TOKENS = 10_000
"""The most tokens that a sentence may hold."""

MAX_CHARACTERS = 10_000
"""The most characters that a token may hold."""


class Sentence(NamedTuple):
    """Tokens, and where they came from. Given tokens have no `text`: their offsets are into `" ".join(tokens)`."""

    tokens: list[str]
    tags: list[str] | None = None
    text: str | None = None  # the characters typed
    starts: list[int] | None = None  # each token's first code point in the original document or cell
    base: int = 0  # where `text` begins in that original
    source_offsets: list[tuple[int, int]] | None = None  # each token's range in the original, if that had markup
    constraints: Sequence[Any] | None = None  # what `check_constraints` gave


def token_starts(sentence: Sentence) -> list[int]:
    """Each token's first code point, also of given tokens."""
    if sentence.starts is not None:
        return sentence.starts
    return list(accumulate([len(token) + 1 for token in sentence.tokens], initial=sentence.base))[:-1]


def join_sentences(sentences: Sequence[Sentence], text: str) -> Sentence:
    """As one, the sentences of `text`, which come in order and have their offsets into it."""
    tokens: list[str] = []
    starts: list[int] = []
    source_offsets: list[tuple[int, int]] = []
    for sentence in sentences:
        tokens += sentence.tokens
        starts += token_starts(sentence)
        source_offsets += sentence.source_offsets or ()
    return Sentence(tokens, None, text, starts, 0, source_offsets or None)


def check_limits(tokens: Sequence[str]) -> None:
    """Refuse a sentence that has too many tokens, or too long a token."""
    if len(tokens) > MAX_TOKENS:
        raise MxtorchError(f"the sentence has over {MAX_TOKENS:,} tokens; break it into shorter sentences")
    if len("".join(tokens)) > MAX_CHARACTERS:  # quicker than measuring each token, and seldom true
        longest = max(tokens, key=len)
        if len(longest) > MAX_CHARACTERS:
            raise MxtorchError(
                f"the token that begins {longest[:20]!r} has over {MAX_CHARACTERS:,} characters; shorten or remove it"
            )
