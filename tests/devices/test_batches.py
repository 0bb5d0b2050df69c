"""What a GPU needs of a batch: a fixed number of operations a step, and a way on when its memory runs out."""

import pytest
import torch

import mxtorch
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser
from mxtorch.parsers.ratnaparkhi.search import Backpointers


@pytest.mark.parametrize("search", ["fast", "default", "paper"])
def test_operations_and_waits_a_step_do_not_grow_with_the_batch(census, model, dev_trees, monkeypatch, search):
    parser, steps, extend = mxtorch.load(model, device="cpu"), [], Backpointers.extend
    monkeypatch.setattr(Backpointers, "extend", lambda *arguments: steps.append(1) or extend(*arguments))

    def cost(copies):
        steps.clear()
        with census() as counts:
            list(parser.parse_many([tree.tokens for tree in dev_trees[:4]] * copies, search=search))
        return counts.operations.total() / len(steps), counts.waits / len(steps)

    (operations, waits), (more_operations, more_waits) = cost(1), cost(40)
    assert more_operations <= operations + 1 < 250  # the arena may grow a few times
    assert 0 < more_waits == waits < 8


def with_room_for(words, monkeypatch):
    """Makes the device run out of memory on a larger batch, and gives the list of the sizes tried."""
    parse, sizes = RatnaparkhiParser.parse_flat, []

    def limited(system, sentences, *rest):
        sizes.append(sum(map(len, sentences)))
        if sizes[-1] > words:
            raise torch.OutOfMemoryError
        return parse(system, sentences, *rest)

    monkeypatch.setattr(RatnaparkhiParser, "parse_flat", limited)
    return sizes


def test_a_batch_that_does_not_fit_is_halved_and_stays_so(model, dev_trees, monkeypatch):
    parser, sentences = mxtorch.load(model, device="cpu"), [tree.tokens for tree in dev_trees]
    expected = list(map(str, parser.parse_many(sentences)))
    sizes = with_room_for(50, monkeypatch)
    assert list(map(str, parser.parse_many(sentences))) == expected
    assert sizes[0] > 100
    sizes.clear()
    assert list(map(str, parser.parse_many(sentences))) == expected
    assert max(sizes) <= 50


def test_one_sentence_that_does_not_fit_is_a_clear_error(model, monkeypatch):
    with_room_for(3, monkeypatch)
    with pytest.raises(mxtorch.MxtorchError, match="4 tokens does not fit"):
        list(mxtorch.load(model, device="cpu").parse_many([["a"] * 4, ["a"] * 4, ["a"]]))
