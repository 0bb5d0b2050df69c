"""What a node of a parse tree holds (5.2), and the names by which questions reach it."""

import numpy as np

# The features that are predicted, in the order in which they fall due. A word gets a tag and an extension. A phrase
# gets a label, a conjunction bit and an extension, and takes its word and tag from its head.
COMPLETE, TAG, LABEL, CONJUNCTION, EXTENSION = range(5)
FEATURES = {"tag": TAG, "label": LABEL, "conjunction": CONJUNCTION, "extension": EXTENSION}
MODELS = (*FEATURES, "derivation")

# An extension is the way that a node's edge goes to its parent (Figure 5.1): a first child's goes right.
# In every field 0 is NULL, so a model's future is the value less 1.
RIGHT, UP, LEFT, UNARY, ROOT = range(1, 6)
ROOT_LABEL = 1

# Each field that a question may ask about, with the vocabulary of its answers.
FIELDS = {
    # The five features. A word's label is its tag.
    "word": "words",
    "tag": "tags",
    "label": "labels",
    "conjunction": "numbers",
    "extension": "extensions",
    # What the lexicon says of the word.
    "suffix": "suffixes",
    "shape": "shapes",
    "usual": "tags",  # its likeliest tag
    "rival": "tags",  # the next likeliest
    "seen": "numbers",  # how often it occurred in training
    # The words after it.
    "remaining": "numbers",
    "verbs_ahead": "numbers",
    # What the node covers.
    "due": "numbers",  # the next feature to assign
    "children": "numbers",
    "span": "numbers",
    "chain": "numbers",  # the unary phrases from here down
    "first_tag": "tags",
    "last_tag": "tags",
    "penult_tag": "tags",
    "conjunctions": "numbers",  # among its children, but for the first and the last
    "verbs": "numbers",
    "unclosed": "numbers",  # brackets
    "unopened": "numbers",
}
MANY = 99
"""Where counts stop."""

# `start` and `end` are the addresses of words, and `child_start` and `child_end` places in `Arena.children`.
NODE = np.dtype(
    [(name, np.int16) for name in FIELDS] + [(name, np.int32) for name in ("start", "end", "child_start", "child_end")]
)

# The nodes that a history holds. `histories.py` finds them.
PLACES = (
    *("node", "left1", "left2", "right1", "right2"),  # the five-node window
    *("first_child", "second_child", "penult_child", "last_child"),
    *("first", "last", "before1", "before2", "after1", "after2", "after3"),  # words, as they were before any decision
    *("opener", "outer"),  # the first of the siblings to the node's left, and the node before that
    *("siblings", "sentence"),  # those siblings as if they were a phrase, and all nodes as if they were
)
