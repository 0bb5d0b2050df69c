"""Labelled bracket scores over every sentence (PARSEVAL; Black and others, 1991).

The gold tags alone say which words are punctuation, so both trees always lose the same words and no sentence is
dropped, however it was tagged. Punctuation is left out of the brackets only: every word's tag is scored.
"""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, zip_longest

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.scores import Counts, FunctionCounts, Scores
from mxtorch.text.spelling import plain_spelling
from mxtorch.trees.drawing.characters import visible
from mxtorch.trees.normalise import bare_label, function_tags, is_root_label, normalise, without_features
from mxtorch.trees.tree import ROOT, Bracket, Tree, as_tree, escape, is_tree

PUNCTUATION = frozenset({",", ":", ".", "``", "''"})
SAME_LABEL = {"PRT": "ADVP"}
SIGNATURE = "parseval:1|brackets:labelled|root:ignored|punctuation:gold-tags|same:ADVP=PRT|tags:all"
FUNCTIONS_SIGNATURE = "|functions:shared-brackets"

_QUOTES = re.compile("``|''")


def evaluate(gold: Iterable[object], predicted: Iterable[object], *, functions: bool = False) -> Scores:
    """Score the `predicted` trees, or parses, against the `gold` trees of the same sentences in the same order.

    Traces and a root such as `TOP` or `ROOT` are not scored, and brackets are compared without their function tags.
    Words may be spelled in Penn's way in one tree and plainly in the other, as with `-LSB-` and `[`.

    Args:
        gold: Trees from `read_trees`, or NLTK's trees; or one tree.
        predicted: Trees or parses; or one.
        functions: Score function tags too, in `Scores.functions`. Read the trees with `functions=True` for this.

    Returns:
        Labelled precision, recall and F1, exact match, crossing brackets and tag accuracy.

    Raises:
        MxtorchError: An argument holds something else, or the two differ in their sentences or words.

    >>> words, tags = ["dogs", "chase", "cats"], ["NNS", "VBP", "NNS"]
    >>> gold = Tree.from_brackets(words, tags, [("S", 0, 3), ("NP", 0, 1), ("VP", 1, 3), ("NP", 2, 3)])
    >>> guess = Tree.from_brackets(words, tags, [("S", 0, 3), ("NP", 0, 2)])
    >>> scores = evaluate([gold], [guess])
    >>> scores.precision, scores.recall, scores.average_crossing
    (50.0, 25.0, 1.0)
    """
    pairs = align(gold, predicted)
    if not functions:
        return Scores((count(*pair) for pair in pairs), SIGNATURE)
    held = list(pairs)
    return Scores((count(*pair) for pair in held), SIGNATURE + FUNCTIONS_SIGNATURE, count_functions(held))


def align(gold: Iterable[object], predicted: Iterable[object]) -> Iterator[tuple[Tree, Tree]]:
    """The two trees of each sentence, checked to be over the same words."""
    for number, (gold_tree, guess) in enumerate(zip_longest(_trees(gold, "gold"), _trees(predicted, "predicted")), 1):
        if gold_tree is None or guess is None:
            lacking, tree = ("gold", guess) if gold_tree is None else ("predicted", gold_tree)
            raise MxtorchError(
                f"sentence {number} ({_opening(tree)}) has no {lacking} tree, as those end after {number - 1}; "
                "give one predicted tree for each gold tree"
            )
        check_words(gold_tree, guess, f"sentence {number}")
        yield gold_tree, guess


def check_words(gold: Tree, predicted: Tree, name: str) -> None:
    """Raise unless the trees are over the same words. The message calls the sentence `name`."""
    for position, (ours, theirs) in enumerate(zip_longest(gold.tokens, predicted.tokens), 1):
        if ours is None or theirs is None or not same_word(ours, theirs):
            expected, found = ("missing" if word is None else repr(escape(word)) for word in (ours, theirs))
            raise MxtorchError(
                f"{name} ({_opening(gold)}): word {position} is {expected} in the gold tree but {found} in the "
                "predicted one; parse the gold tokens, which 'mxtorch treebank GOLD --to tokens' prints"
            )


def same_word(first: str, second: str) -> bool:
    r"""Whether they differ at most in spelling: Penn's escapes, the style of quotes and dashes, or Unicode's forms.

    >>> same_word(r"1\/2", "1/2"), same_word("``", '"'), same_word("-LSB-", "["), same_word("(", "[")
    (True, True, True, False)
    """
    return first == second or _QUOTES.sub('"', plain_spelling(first)) == _QUOTES.sub('"', plain_spelling(second))


def count(gold: Tree, predicted: Tree) -> Counts:
    """Compare two trees over the same words."""
    gold_tags, scored = gold.tags, scored_words(gold)
    expected, found = scored_brackets(gold, scored), scored_brackets(predicted, scored)
    return Counts(
        length=len(scored),
        gold=len(expected),
        predicted=len(found),
        # A unary chain can hold the same bracket twice, and each copy needs a match of its own.
        matched=(Counter(expected) & Counter(found)).total(),
        crossing=count_crossing(expected, found),
        tags=len(gold_tags),
        correct_tags=sum(map(_same_tag, gold_tags, predicted.tags)),
    )


def count_functions(pairs: Iterable[tuple[Tree, Tree]]) -> dict[str, FunctionCounts]:
    """Each function tag's counts over pairs of gold and predicted trees, after Blaheta and Charniak (2000).

    Only the brackets that both trees have take part, so a mistake in bracketing does not count twice.
    """
    gold, predicted, matched = Counter[str](), Counter[str](), Counter[str]()
    for gold_tree, tree in pairs:
        scored = scored_words(gold_tree)
        shared = set(scored_brackets(gold_tree, scored)) & set(scored_brackets(tree, scored))
        expected, found = (_tagged_brackets(each, scored, shared) for each in (gold_tree, tree))
        for counts, tagged in ((gold, expected), (predicted, found), (matched, expected & found)):
            counts.update(tag for _, tag in tagged.elements())
    if not (gold and predicted):
        side = "predicted" if gold else "gold"
        message = "the %s trees have no function tags to score; read or parse them with functions=True or --functions"
        logging.getLogger("mxtorch").warning(message, side)
    tags = sorted(gold | predicted, key=lambda tag: (-gold[tag], tag))
    return {tag: FunctionCounts(gold[tag], predicted[tag], matched[tag]) for tag in tags}


def _tagged_brackets(tree: Tree, scored: Sequence[bool], shared: set[Bracket]) -> Counter[tuple[object, str]]:
    forms = zip(tree.brackets(), scored_forms(tree, scored), strict=True)
    return Counter((form, tag) for (label, _, _), form in forms if form in shared for tag in function_tags(label))


def scored_words(gold: Tree) -> list[bool]:
    return [tag not in PUNCTUATION for tag in gold.tags]


def scored_brackets(tree: Tree, scored: Sequence[bool]) -> list[Bracket]:
    """The brackets that count."""
    return list(filter(None, scored_forms(tree, scored)))


def scored_forms(tree: Tree, scored: Sequence[bool]) -> list[Bracket | None]:
    """Each of `tree.brackets()` with positions among the `scored` words; None for the root, or if it holds none."""
    position = list(accumulate(scored, initial=0))
    forms: list[Bracket | None] = []
    is_root = True  # so far, every bracket has been a root label over the whole sentence
    for label, start, end in tree.brackets():
        category = bare_label(label)
        is_root = is_root and end - start == len(scored) and is_root_label(category)
        is_scored = not is_root and category != ROOT and position[start] < position[end]
        forms.append((SAME_LABEL.get(category, category), position[start], position[end]) if is_scored else None)
    return forms


def count_crossing(gold: Collection[Bracket], predicted: Iterable[Bracket]) -> int:
    """How many predicted brackets overlap a gold one, with neither inside the other."""
    spans = {(start, end) for _, start, end in gold}
    return sum(
        # The brackets of one tree never cross, so a span that the gold tree has needs no search.
        (start, end) not in spans and any(i < start < j < end or start < i < end < j for i, j in spans)
        for _, start, end in predicted
    )


def _trees(given: object, name: str) -> Iterator[Tree]:
    if is_tree(given):
        given = [given]
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise MxtorchError(
            f"{name} must hold trees, not {type(given).__name__} {given!r:.60}; "
            "read files with mxtorch.read_trees, and bracketed text with Tree.from_string"
        )
    for tree in (as_tree(each, functions=True) for each in given):
        # A tree that was built by hand may still have its traces.
        yield (normalise(tree, functions=True) or Tree(ROOT)) if "-NONE-" in tree.tags else tree


def _same_tag(first: str, second: str) -> bool:
    return first == second or escape(without_features(first)) == escape(without_features(second))


def _opening(tree: Tree) -> str:
    words = [visible(escape(token)) for token in tree.tokens]
    return '"' + " ".join(words[:6]) + (' ..."' if len(words) > 6 else '"')
