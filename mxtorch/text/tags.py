"""Part-of-speech tags that come from outside a model: other tools' spellings of Penn tags, and the tags of emoji."""

import re
from collections.abc import Collection

from mxtorch.text.sentence import Sentence
from mxtorch.text.spelling import normalise_tokens

EMOJI_TAGS = ("NFP", "SYM")
"""What the English treebanks tag an emoji or a smiley."""

EMOJI = "\u231a\u231b\u23e9-\u23fa\u2600-\u275a\u2763-\u2767\u2795-\u27bf\u2b1b\u2b1c\u2b50\u2b55\U0001f000-\U0001faff"
"""The characters that begin an emoji, as the inside of a regular expression's character class."""

_EMOJI = re.compile(f"[{EMOJI}]")

# Spellings of one tag. A model knows at most one or two of each group, and the first that it knows is taken.
_SYNONYMS = [
    ("-LRB-", "(", "LRB", "-LCB-", "{", "-LSB-", "["),
    ("-RRB-", ")", "RRB", "-RCB-", "}", "-RSB-", "]"),
    ("``", "“", "‘", "`", "LQU"),
    ("''", "”", "’", "RQU"),
    (".", "SENT", "?", "!"),
    (":", ";", "--", "..."),
    ("PRP$", "PP$", "PRPS", "PPZ"),
    ("WP$", "WPS", "WPZ"),
    ("PRP", "PP"),
    ("NNP", "NP"),
    ("NNPS", "NPS"),
    ("IN", "IN/THAT"),
    # TreeTagger has tags of its own for the forms of "have" and of lexical verbs.
    *((f"VB{form}", f"VH{form}", f"VV{form}") for form in ("", "D", "G", "N", "P", "Z")),
]
# The nearest tag, for a model whose treebank does not make the distinction.
_NEAREST = {"NFP": "SYM", "ADD": "NN", "AFX": "JJ", "HYPH": ":", "#": "$", "BES": "VBZ", "HVS": "VBZ"}
_ALTERNATIVES = {tag: group for group in _SYNONYMS for tag in group} | {tag: (to,) for tag, to in _NEAREST.items()}
_STRAIGHT_QUOTES = ('"', '""', "'")  # tags that do not say whether the quote opens or closes


def is_emoji(token: str) -> bool:
    """
    >>> is_emoji("👍🏽"), is_emoji("é")
    (True, False)
    """
    return not token.isascii() and _EMOJI.match(token) is not None


def respell_tags(sentence: Sentence, known: Collection[str]) -> Sentence:
    """The sentence with its given tags spelt as the model spells them. A tag with no `known` spelling stays as it is.

    >>> respell_tags(Sentence(["(", "his", "x"], ["(", "PP$", "??"]), ["-LRB-", "PRP$"]).tags
    ['-LRB-', 'PRP$', '??']
    """
    tags = sentence.tags
    if tags is None or len(tags) != len(sentence.tokens) or all(tag in known for tag in tags):
        return sentence
    respelt = []
    inside_single_quotes = False
    for word, tag in zip(normalise_tokens(sentence.tokens), tags, strict=True):
        plain = tag.upper().split("|")[0]  # the Penn Treebank writes a doubtful tag as JJ|VBN
        if plain in _STRAIGHT_QUOTES:
            inside_single_quotes ^= word == "'"
            plain = "``" if word == "``" or (word == "'" and inside_single_quotes) else "''"
        respelt.append(next((each for each in (tag, plain, *_ALTERNATIVES.get(plain, ())) if each in known), tag))
    return sentence._replace(tags=respelt)
