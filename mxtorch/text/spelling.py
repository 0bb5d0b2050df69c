"""The one spelling in which a model sees a token, however it was typed."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_PENN_ESCAPES = {"-LRB-": "(", "-RRB-": ")", "-LCB-": "{", "-RCB-": "}", "-LSB-": "[", "-RSB-": "]"}
_PENN_ESCAPES |= {"\\/": "/", "\\*": "*"}
_ESCAPE = re.compile("|".join(map(re.escape, _PENN_ESCAPES)))
_LOOK_ALIKES = {
    "``": "“„‟«",
    "''": "”»",
    "'": "‘’‚‛ʼ´",
    "--": "–—―",
    "-": "‐‑‒−",
    "": "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",  # invisible
}
_PLAIN = str.maketrans({character: plain for plain, characters in _LOOK_ALIKES.items() for character in characters})
_WHOLE_TOKENS = {"`": "'", "---": "--"}
_SPACE = re.compile(r"\s")


@lru_cache(maxsize=1 << 16)
def plain_spelling(token: str) -> str:
    """The token without Penn's escapes, typographic variants or white space.

    >>> [plain_spelling(token) for token in ["-LCB-", "1\\\\/2", "n’t", "—", "…", "ﬁne", "New York"]]
    ['{', '1/2', "n't", '--', '...', 'fine', 'New_York']
    """
    word = token
    if not word.isascii():
        # A lone surrogate, from a badly decoded file, becomes a question mark.
        word = unicodedata.normalize("NFKC", word.translate(_PLAIN)).encode(errors="replace").decode()
    if not word.isalnum():
        word = _SPACE.sub("_", _ESCAPE.sub(lambda match: _PENN_ESCAPES[match[0]], word))
    return _WHOLE_TOKENS.get(word, word) or "_"


def normalise_tokens(tokens: Sequence[str]) -> list[str]:
    """A sentence in plain spelling, in which each straight double quote opens or closes.

    >>> normalise_tokens(['"', "Hi", '"', "-LRB-", "twice", ")"])
    ['``', 'Hi', "''", '(', 'twice', ')']
    """
    words = list(map(plain_spelling, tokens))
    if '"' in words:
        inside = False
        for position, word in enumerate(words):
            if word == '"':
                words[position] = word = "''" if inside or 0 < position == len(words) - 1 else "``"
            if word in ("``", "''"):
                inside = word == "``"
    return words
