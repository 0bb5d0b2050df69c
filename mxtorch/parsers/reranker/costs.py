"""How far each candidate is from the gold tree, by the brackets that `evaluation.parseval` counts."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from mxtorch.evaluation.parseval import PUNCTUATION, SAME_LABEL
from mxtorch.parsers.reranker.lists import Lists, sums
from mxtorch.parsers.reranker.vocabulary import Vocabulary
from mxtorch.runtime.ragged import Ragged
from mxtorch.trees.tree import ROOT


def count_errors(lists: Lists, gold: Lists, vocabulary: Vocabulary) -> tuple[Tensor, Tensor]:
    """For each candidate [C], its wrong and its missing brackets together; and its wrong tags."""
    sentence = torch.repeat_interleave(lists.sizes)
    golden = gold.take(sentence)  # a copy for each candidate
    words = Ragged.of(golden.words)
    scored = golden.tags.new_tensor([name not in PUNCTUATION for name in vocabulary.names])[golden.tags.long()]
    position = pad(scored.cumsum(0), (1, 0))
    found, expected = (_scored_brackets(each, words, position, vocabulary) for each in (lists, golden))
    (keys, owner), signs = map(torch.cat, zip(found, expected, strict=True)), torch.ones_like(found[0])
    distinct, bracket = keys.unique(return_inverse=True)
    surplus = sums(pad(signs, (0, len(expected[0])), value=-1), bracket, len(distinct))
    brackets = sums(surplus.abs(), torch.empty_like(distinct).scatter_(0, bracket, owner), len(sentence))
    return brackets, sums((lists.tags != golden.tags).long(), words.owner, len(sentence))


def _scored_brackets(lists: Lists, words: Ragged, position: Tensor, vocabulary: Vocabulary) -> tuple[Tensor, Tensor]:
    """A key for each bracket that counts, and its candidate. `position` [W + 1] counts the scored words before each."""
    owner = torch.repeat_interleave(lists.phrases)
    label, start, end = lists.brackets.long().unbind(1)
    start, end = position[start + words.starts[owner]], position[end + words.starts[owner]]
    numbers = vocabulary.numbers
    same = label.new_tensor([numbers.get(SAME_LABEL.get(name, name), n) for n, name in enumerate(vocabulary.names)])
    counts = (label != numbers[ROOT]) & (start < end)
    return ((start << 32) + ((end - start) << 16) + same[label])[counts], owner[counts]
