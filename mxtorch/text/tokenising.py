"""One sentence → tokens, each an exact slice of the text."""

import re
from itertools import accumulate

from mxtorch.errors import MxtorchError
from mxtorch.text.sentence import Sentence

_TOKEN = re.compile(r"(\w+(?=n['’]t\b)|n['’]t\b|['’](?:s|re|ve|ll|d|m)\b|\d+(?:[.,]\d+)+|\w+|\S)")


def find_tokens(text: str, base: int) -> tuple[list[str], list[int]]:
    """The tokens of `text`, and where each starts if `text` starts at `base`."""
    parts = _TOKEN.split(text)  # a gap, a token, a gap, and so on
    return parts[1::2], list(accumulate(map(len, parts), initial=base))[1:-1:2]


def tokenise(text: str, base: int = 0) -> Sentence:
    """`text` as one sentence, which begins at code point `base` of its document.

    >>> tokenise("They won't (ever).").tokens
    ['They', 'wo', "n't", '(', 'ever', ')', '.']
    """
    tokens, starts = find_tokens(text, base)
    return Sentence(tokens, None, text, starts, base)


def read_tagged(line: str) -> Sentence:
    """A sentence written as `word/TAG` or `word_TAG`. The last mark divides, so a word may hold either.

    >>> read_tagged("ate/VBD 1/2/CD and/or_CC")[:2]
    (['ate', '1/2', 'and/or'], ['VBD', 'CD', 'CC'])
    """
    tokens, tags = [], []
    for item in line.split():
        mark = max(item.rfind("/", 0, -1), item.rfind("_", 0, -1))
        if mark < 1:
            raise MxtorchError(f"{item[:40]!r} is not a word with a tag; write each token as word/TAG or word_TAG")
        tokens.append(item[:mark])
        tags.append(item[mark + 1 :])
    return Sentence(tokens, tags)
