"""One sentence → tokens, each an exact slice of the text."""

import re
from itertools import accumulate

from mxtorch.errors import MxtorchError
from mxtorch.text.patterns import TOKEN, simplify
from mxtorch.text.sentence import MAX_TOKENS, Sentence

ITEM_NUMBER = re.compile(r"\d{1,2}(?:\.\d{1,2}){0,4}")
"""What numbers an item of a list or a section, without its last full stop."""

QUOTES = frozenset(["'", "''", '"', "’", "”", "»"])
"""The tokens that can close a quotation."""


def tokenise(text: str, base: int = 0) -> Sentence:
    """`text` as one sentence, which begins at code point `base` of its document.

    Once there are too many tokens to parse, the rest of the text is left as one, so that the refusal is quick.

    >>> tokenise("They won't (ever) leave the U.S.").tokens
    ['They', 'wo', "n't", '(', 'ever', ')', 'leave', 'the', 'U.S', '.']
    """
    tokens, starts = find_tokens(text, base, MAX_TOKENS + 2)
    if len(tokens) == MAX_TOKENS + 2:
        tokens[-1] = text[starts[-1] - base :].rstrip()
    return make_sentence(tokens, text, starts, base)


def find_tokens(text: str, base: int, limit: int = 0) -> tuple[list[str], list[int]]:
    """The tokens of `text`, or the first `limit`, and where each starts if `text` starts at `base`."""
    simple = simplify(text)
    parts = TOKEN.split(simple, limit)  # a gap, a token, a gap, and so on: much quicker than a match for each
    tokens, starts = parts[1::2], list(accumulate(map(len, parts), initial=base))[1:-1:2]
    if simple != text:
        tokens = [text[start - base : start - base + len(token)] for start, token in zip(starts, tokens, strict=True)]
    return tokens, starts


def make_sentence(tokens: list[str], text: str, starts: list[int], base: int) -> Sentence:
    """Settle the full stops that depend on where the sentence begins and ends. This changes the lists."""
    touching = len(tokens) > 2 and tokens[1] == "." and starts[1] == starts[0] + len(tokens[0])
    if touching and ITEM_NUMBER.fullmatch(tokens[0]):
        tokens[:2] = [tokens[0] + "."]
        del starts[1]
    last = len(tokens) - 1
    while last > 0 and tokens[last] in QUOTES:
        last -= 1
    if last > 0 and is_abbreviation(word := tokens[last]):  # its full stop is the sentence's too
        tokens[last : last + 1] = word[:-1], "."
        starts.insert(last + 1, starts[last] + len(word) - 1)
    return Sentence(tokens, None, text, starts, base)


def is_abbreviation(token: str) -> bool:
    """Whether the token is a word that has kept its full stop."""
    return token[-1] == "." and token[0].isalpha()


def read_tagged(line: str) -> Sentence:
    """A sentence written as `word/TAG` or `word_TAG`. The last mark divides, so a word may hold either.

    >>> read_tagged("ate/VBD 1/2/CD and/or_CC")[:2]
    (['ate', '1/2', 'and/or'], ['VBD', 'CD', 'CC'])
    """
    tokens, tags = [], []
    for item in line.split(maxsplit=MAX_TOKENS + 1):
        mark = max(item.rfind("/", 0, -1), item.rfind("_", 0, -1))
        if mark < 1:
            raise MxtorchError(f"{item[:40]!r} is not a word with a tag; write each token as word/TAG or word_TAG")
        tokens.append(item[:mark])
        tags.append(item[mark + 1 :])
    return Sentence(tokens, tags)
