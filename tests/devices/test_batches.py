"""What a GPU needs of a batch: a fixed number of operations a step, and a way on when its memory runs out."""

import pytest
import torch

import mxtorch
from benchmarks.counting import counted_steps
from mxtorch.parsers.ratnaparkhi.model import RatnaparkhiParser


@pytest.mark.parametrize(("search", "nbest", "most_waits"), [("fast", 1, 2), ("default", 1, 3), ("paper", 5, 3)])
def test_launches_and_waits_a_step_do_not_grow_with_the_batch(census, model, dev_trees, search, nbest, most_waits):
    """With torch alone, which also waits for the number of distinct contexts."""
    parser = mxtorch.load(model, device="cpu")

    def cost(copies):
        with census() as counts, counted_steps(counts) as steps:
            list(parser.parse_many([tree.tokens for tree in dev_trees[:4]] * copies, search=search, nbest=nbest))
        assert {waits for _, waits in steps} == {most_waits}
        return counts.launches / len(steps), counts.waits

    (launches, waits), (more_launches, more_waits) = cost(1), cost(40)
    assert more_launches <= launches + 1 < 130  # the arena may grow a few times
    assert more_waits == waits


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
