"""Silver trees for distillation: sentences chosen from a folder of text, labelled by a teacher, and retyped."""

import hashlib
import logging
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from pathlib import Path
from random import Random
from zlib import crc32

from corpora import JOINED_SHARE
from hyphens import join_hyphens

from mxtorch import MxtorchError, Parser, Tree, read_trees
from mxtorch.core.silver import text_key
from mxtorch.io.decoding import read_lines
from mxtorch.io.writing import replacing
from mxtorch.runtime.batching import fill
from mxtorch.text.tags import is_emoji
from mxtorch.text.tokenising import tokenise

PART_WORDS = 50_000
MAX_WORDS = 70  # a longer line is seldom one sentence
MAX_RETYPED = 20  # tokens

_SMOOTHING = 5  # tokens added to a sentence's length, so that odd fragments do not crowd out the rest
_MINOR = {"a", "an", "the", "and", "of", "to", "in", "on", "n't"}
_EMOJI = "🙂😂😍😭🙏👍🎉🔥😊😢🤔😎"


def read_sentences(folder: Path, dev: Iterable[Tree]) -> list[str]:
    """The distinct lines of the folder's `*.txt*` files, less the sentences of the `dev` trees.

    The order is random, but the kinds of sentence that treebanks lack come early. It depends on the lines alone.
    """
    files = sorted(folder.glob("*.txt*"))
    if not files:
        raise MxtorchError(f"{folder}: no *.txt files here; name a folder of text with one sentence a line")
    held_out = {text_key(tree.tokens) for tree in dev}
    lines = {" ".join(line.split()) for file in files for line in read_lines(file)}
    ordered = sorted((line for line in lines if line and line.count(" ") < MAX_WORDS), key=_priority)
    return [line for line in ordered if text_key(line.split()) not in held_out]


def in_parts(sentences: Iterable[str], words: float = math.inf) -> list[list[str]]:
    """About the first `words` words. A larger budget only adds parts."""
    parts: list[list[str]] = []
    for part in fill(sentences, PART_WORDS, _words):
        if len(parts) * PART_WORDS >= words:
            break
        parts.append(part)
    return parts


def least_certain(sentences: Sequence[str], student: Parser, words: float) -> list[str]:
    """The `words` words' worth of `sentences` whose parses `student` finds least likely, in their order."""
    parses = student.parse_many((tokenise(line).tokens for line in sentences), search="fast")
    certainty = [(parse.log_prob or 0) / (len(parse.tokens) + _SMOOTHING) for parse in parses]
    ranked = sorted(range(len(sentences)), key=certainty.__getitem__)
    count = bisect_right(list(accumulate(_words(sentences[place]) for place in ranked)), words)
    return [sentences[place] for place in sorted(ranked[:count])]


def _words(line: str) -> int:
    return line.count(" ") + 1


def _priority(line: str) -> tuple[float, str]:
    """Sorting by an exponential variate over a weight samples without replacement."""
    weight = 4 if line.count(" ") < 6 else 1
    if line[-1] == "?" or line[-1].isalnum():
        weight *= 2
    if not line.isascii() and any(map(is_emoji, line)):
        weight *= 8
    return -math.log((crc32(line.encode()) + 1) / 2**32) / weight, line


def label(parts: Iterable[Sequence[str]], load_teacher: Callable[[], Parser], folder: Path) -> list[Path]:
    """A file of the teacher's trees for each part. Those that an earlier run wrote in `folder` are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    files = []
    for part in parts:
        files.append(folder / f"{hashlib.sha256(' '.join(part).encode()).hexdigest()[:16]}.ptb")
        if not files[-1].exists():
            logging.info("Labelling part %d", len(files))
            parses = load_teacher().parse_many(tokenise(line).tokens for line in part)
            with replacing(files[-1]) as file:
                file.writelines(f"{parse.tree}\n".encode() for parse in parses if not parse.fallback)
    return files


def silver_trees(files: Iterable[Path]) -> Iterator[Tree]:
    """The files' trees. Some have their hyphenated words joined, and some short ones are followed by a retyped copy."""
    for file in files:
        random = Random(file.name)
        for tree in read_trees(file, dialect="ptb"):
            yield join_hyphens(tree) if random.random() < JOINED_SHARE else tree
            if len(tree.tokens) <= MAX_RETYPED and (copy := retyped(tree, random)) != tree:
                yield copy


def retyped(tree: Tree, random: Random) -> Tree:
    """The tree as someone might have typed its sentence, which is most often as it is."""
    is_clause = tree.children[0].label in ("S", "SQ", "SBARQ")
    changes: list[tuple[float, Callable[[], Tree]]] = [
        (75, lambda: tree),
        (8, lambda: _ending(tree, None)),
        (8, lambda: _cased(_ending(tree, None), str.lower)),
        (3, lambda: _cased(tree, str.lower)),
        (1, lambda: _cased(tree, str.upper)),
        (1, lambda: _cased(_ending(tree, None), str.upper)),
        (2, lambda: _cased(_ending(tree, None), _headline_case) if is_clause else tree),
        (2, lambda: _ending(tree, Tree("SYM", word=random.choice(_EMOJI)))),
    ]
    return random.choices(changes, [weight for weight, _ in changes])[0][1]()


def _cased(node: Tree, change: Callable[[str], str]) -> Tree:
    if node.word is not None:
        return Tree(node.label, word=change(node.word))
    return Tree(node.label, [_cased(child, change) for child in node.children])


def _headline_case(word: str) -> str:
    return word if word in _MINOR else word[0].upper() + word[1:]


def _ending(node: Tree, mark: Tree | None) -> Tree:
    """The tree with `mark`, or with nothing, in place of its final full stop, question mark or exclamation mark."""
    if node.is_leaf:
        return node
    *others, last = node.children
    if others and last.is_leaf and last.label == ".":
        return Tree(node.label, [*others, mark] if mark else others)
    return Tree(node.label, [*others, _ending(last, mark)])
