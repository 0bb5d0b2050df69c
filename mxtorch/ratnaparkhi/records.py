"""The records that make up a parser's state. Each field is an int32 tensor with one value for each of many records.

A field is either a value, which a template can use as an atom, or a link: the address of another record in the arena.
Address 0 holds a record of zeros, so a path that runs off the sentence ends in the value 0 with no test on the way.
"""

from typing import NamedTuple

from torch import Tensor

PRODUCTION_BASE = 1_000_003
"""The hash of a sequence of symbols is the number that has them as digits in this base, modulo 2**32."""

LENGTH_BUCKETS = (1, 2, 3, 4, 6, 9, 14, 22, 35)
"""The fewest words in a tree of each `length`, from 1 up."""

MOST_CHILDREN = 6
"""`children` counts no further."""

KIND_BITS = 2
"""`kind`, `holds`, `passed` and `remaining` give this many bits to each of the config's kinds."""


class Token(NamedTuple):
    """A word of the input. Strings are held as their hashes, and the empty string as 0."""

    word: Tensor
    lower: Tensor
    shape: Tensor
    prefix1: Tensor
    prefix2: Tensor
    prefix3: Tensor
    prefix4: Tensor
    suffix1: Tensor
    suffix2: Tensor
    suffix3: Tensor
    suffix4: Tensor
    digit: Tensor
    capital: Tensor
    hyphen: Tensor
    rare: Tensor
    frequent: Tensor
    known: Tensor  # `lower` for a word that the lexicon knows, and else its shape
    tagset: Tensor  # the tags that the word was seen with
    lowerset: Tensor  # the tags that its lower-case form was seen with
    usual: Tensor  # its commonest tag
    cluster: Tensor  # its class among many
    group: Tensor  # its class among few
    initial: Tensor
    place: Tensor  # among the words of the batch, from 1
    choices: Tensor  # its row in the batch's table of legal tags
    prev: Tensor
    next: Tensor


class Leaf(NamedTuple):
    """A token with a tag. Each tag sequence that survives the first pass has leaves of its own."""

    token: Tensor
    word: Tensor  # these four are the token's, copied since so many templates read them
    known: Tensor
    cluster: Tensor
    group: Tensor
    tag: Tensor
    position: Tensor
    initial: Tensor
    final: Tensor
    kind: Tensor
    passed: Tensor  # how many leaves of each kind stand to the left, up to 3
    remaining: Tensor  # and to the right
    mark: Tensor  # the next leaf that is of any kind
    run: Tensor  # the tags after it, for as long as they are among the config's `run` tags
    edge: Tensor  # the last leaf of that run, or itself
    prev: Tensor
    next: Tensor


class Node(NamedTuple):
    """A tree of the forest, or a constituent that is still open. A word outside any chunk is a tree too.

    Nodes never change. BUILD makes a new one from the open constituent and the current tree, and hypotheses share the
    old ones. When CHECK says Yes, that same node becomes the current tree.
    """

    label: Tensor
    head: Tensor
    first: Tensor
    last: Tensor
    production: Tensor  # the labels of its children
    children: Tensor
    words: Tensor
    length: Tensor  # `words`, in buckets
    kind: Tensor
    holds: Tensor  # the kinds among its children
    next: Tensor  # the first tree of the forest to its right
    startable: Tensor  # whether Start X on this tree leaves a way to finish the parse

    # The rest is zero in the trees that the second pass makes, but for `phrase`.
    phrase: Tensor  # 0 for a word, and for an open constituent of words alone
    action: Tensor  # 1 + the BUILD action that made it: the annotation on `child`
    child: Tensor  # its last child so far
    begin: Tensor  # its first child
    rest: Tensor  # this constituent as it was before `child` joined
    left: Tensor  # the constituent that was open when `child` was the current tree: `rest`, or else `outer`
    outer: Tensor  # the open constituent that encloses it
    priority: Tensor  # of its head child, by the head rules
    unary: Tensor  # the length of the unary chain that ends here
    verdicts: Tensor  # what CHECK may say of it: 1 for No, plus 2 for Yes


Record = Token | Leaf | Node

LINKS: dict[type[Record], dict[str, type[Record]]] = {
    Token: {"prev": Token, "next": Token},
    Leaf: {"token": Token, "mark": Leaf, "edge": Leaf, "prev": Leaf, "next": Leaf},
    Node: {
        **dict.fromkeys(("head", "first", "last"), Leaf),
        **dict.fromkeys(("next", "child", "begin", "rest", "left", "outer"), Node),
    },
}

BY_KIND = {"kind", "holds", "passed", "remaining"}
"""Fields that a path may narrow to one kind, as in `open.holds.comma`."""

PRIVATE = {"place", "choices", "position", "words", "startable", "phrase", "priority", "unary", "verdicts"}
"""Fields that run the search, and are no atoms."""
