"""What a token is, after the conventions of MASC, GUM and CRAFT: one regular expression, built from named parts.

It takes linear time, since a part that can read far ahead and then fail has a bound on how far.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from mxtorch.text import english

_MARK = "\u0301"  # stands for whatever belongs to the character before it: an accent, a vowel sign, a skin tone
_GLUE = "\u00ad"  # stands for whatever is invisible, and joins its neighbours
_STAND_INS = dict.fromkeys("’ʼ´", "'") | dict.fromkeys("‐‑", "-") | dict.fromkeys("\u00ad\u200c\u200d\u2060", _GLUE)
_UNUSUAL = re.compile(r"[^\0-\x7f](?<![^\Wʼ])")  # neither ASCII nor a letter or digit


def simplify(text: str) -> str:
    """`text` with stand-ins for the characters that `TOKEN` does not know. Each keeps its place."""
    return text if text.isascii() else _UNUSUAL.sub(lambda match: _stand_in(match[0]), text)


@lru_cache(maxsize=1 << 12)
def _stand_in(character: str) -> str:
    if character in _STAND_INS:
        return _STAND_INS[character]
    category = unicodedata.category(character)
    if category[0] == "M" or "\U0001f3fb" <= character <= "\U0001f3ff" or "\U000e0020" <= character <= "\U000e007f":
        return _MARK
    return " " if category == "Cf" else character


def _any_of(words: Iterable[str]) -> str:
    return f"(?:{'|'.join(map(re.escape, sorted(set(words))))})"


_W = rf"[\w{_MARK}]"
_END = rf"(?!{_W})"

# Four tokens in five end here. The exceptions are the endings of `_FIRST_HALF`.
_PLAIN = r"[A-Za-z]++(?=[\s,;)])(?<!(?i:nnot|onna|anna|otta))(?<![osdte]nt)|,"

_URL_PART = rf"[\w{_MARK}!#$%&'*+,./:;=?@~-]"
_PATH = rf"{_URL_PART}*(?:\({_URL_PART}*+\){_URL_PART}*){{0,4}}(?<![.,;:!?'*])"
_ADDRESS = rf"""
    (?:[a-z]{{3,5}}://|www\.)(?=[\w/]){_PATH}
  | [\w.+-]{{1,64}}+@[\w-]{{1,63}}+(?:\.[\w-]{{1,63}}+){{1,8}}
  | (?:[\w-]{{1,63}}+\.){{1,4}}(?:[a-z]{{2,12}}(?=/\w){_PATH}|(?:com|org|net|edu|gov)\b(?!\.\w)/?)
"""

_ALWAYS = english.TITLES | english.LEADING | english.ABBREVIATIONS
_ABBREVIATION = rf"""(?=[\w{_MARK}]{{1,6}}+\.)(?:
    (?:[A-Z][a-z]?\.){{2,8}}(?![A-Z]\b) | (?:[a-z]\.){{2,8}}                   # U.S.  Ph.D.  a.m.
  | (?<!['&/-])[A-ZÀ-Þ]{_MARK}?\.(?![A-Z]\b|\d)                                # an initial
  | {_any_of(_ALWAYS | set(map(str.upper, english.TITLES | {"al", "etc", "inc", "jr", "ltd", "st", "v", "vs"})))}\.
  | (?i:mrs?|dr|inc|ltd|cf|vs)\.
  | (?i:{_any_of(english.BEFORE_NUMBERS)})\.(?=\s{{0,80}}[A-Z]?\d)
)(?![a-z]|\.\.)"""

_FIRST_HALF = rf"""(?i:
    [a-z]{{1,8}}(?=n't{_END}) | can(?=not{_END}) | (?:gon|wan)(?=na{_END}) | got(?=ta{_END})
  | (?:do|does|did|is|was|are|were|has|have|had|could|would|should)(?=nt{_END})
)"""
_CLITIC = rf"'(?i:s|m|d|re|ve|ll){_END}"
_CLIPPED = rf"'(?:(?i:em|til|tis|twas|cause|bout)|\d\ds?){_END}(?!')|'n'"

_NUMBER = rf"""(?=\d)(?:
    \d{{4}}-\d\d-\d\d{_END} | (?:1-)?\d{{3}}-\d{{3}}-\d{{4}}{_END}             # a date, a telephone number
  | \d{{1,4}}(?:/\d{{1,4}}){{1,2}}{_END}                                       # 1/2  9/11/2001
  | \d{{1,2}}(?::\d\d){{1,2}}(?!\d)
  | \d{{1,3}}0's{_END}
  | \d{{1,9}}(?:\.\d{{1,9}})?(?={_any_of(english.UNITS)}{_END})
  | \d{{1,3}}(?:,\d{{3}}){{1,20}}(?!\d)(?:\.\d+)?(?:th{_END})?
)"""

_ODD_WORD = rf"""
    (?:US|AU?|CA?|HK|NZ|S|R)\$ | C\+\+ | [CF]\#{_END} | (?i:w/o|b/c|n/a|c/o){_END} | w/(?=\s)
  | [b-df-hj-np-tv-z]{{1,3}}-(?=[ ])                                           # broken off
"""

_PREFIX = rf"(?=[A-Za-z]{{1,7}}+-)(?<!\w-)(?i:{_any_of(english.PREFIXES)})-"
_JOINER = rf"""
    {_GLUE}++
  | (?!{_CLITIC})'(?=[^\W\d])                                                  # O'Neill
  | \.(?![A-Z][a-z]|[AI]\s)                                                    # 3.5  notes.txt, but not end.Start
  | (?<=[A-Z])&(?=[A-Z])                                                       # AT&T
  | -(?=(?:fold|esque|ish){_END})
"""
_WORD = rf"(?:{_PREFIX}){{0,3}}{_W}++(?:(?:{_JOINER}){_W}++){{0,99}}"

_SIGN = rf"""
    {_CLITIC} | {_CLIPPED} | -[LR][RSC]B- | `` | '' | &(?:amp|lt|gt|quot|nbsp|\#\d{{2,5}});
  | (?<!\S)(?:[:;]-?[()DP]|<3)(?![^\s.,!?])                                    # a smiley
  | (?<!{_W})[@\#](?=[^\W\d]){_W}++ | °[CF]{_END}
  | (?<![^\s(=<>$€£])\.\d++
  | [.…]++ | [?!]++ | -++ | \*++ | =++ | ~++ | \#++
  | [\U0001f1e6-\U0001f1ff]{{2}}                                               # a flag
  | .{_MARK}*+(?:{_GLUE}[\u2190-\u2bff\U0001f000-\U0001faff]{_MARK}*+){{0,9}}  # any character, or a joined emoji
"""

TOKEN = re.compile(
    rf"""(?=[^\s{_GLUE}])(
        {_PLAIN}
      | (?={_W})(?:{_ADDRESS} | {_ABBREVIATION} | {_FIRST_HALF} | {_NUMBER} | {_ODD_WORD} | {_PREFIX}(?=[ ,]) | {_WORD})
      | {_SIGN}
    )""",
    re.VERBOSE,
)
"""Matches each token of a simplified text, as its one group. What it leaves is white space or invisible."""
