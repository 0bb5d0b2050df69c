"""Static word vectors, alone and in the training of a context model."""

import shutil

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError
from mxtorch.api import run_training
from mxtorch.neural.recurrent import RecurrentEncoder
from mxtorch.neural.static import piece_embeddings, principal_components
from tests.neural import tiny

SMALL = {"lexicon.folds": 1, "lexicon.clusters": 4, "lexicon.groups": 2, "context.cutoff": 50, "context.width": 16}
SMALL |= {"context.hidden": 16, "context.embedding": 8, "context.training.epochs": 2, "training.iterations": 1}


@pytest.fixture
def encoder(tmp_path):
    return tiny.bert(tmp_path / "encoder", ["dog"])


def test_a_word_is_half_its_last_piece_and_half_the_mean_of_its_pieces(encoder):
    a, b, ab, ac, bb, bc, dog = piece_embeddings(encoder, ["a", "b", "ab", "ac", "bb", "bc", "dog"])
    torch.testing.assert_close(ab - bb, (a - b) / 4)
    torch.testing.assert_close(ab - ac, bb - bc)
    assert dog.norm().item() == pytest.approx(1)


def test_principal_components_keep_distances_and_do_not_depend_on_the_order_of_words():
    vectors = torch.randn(50, 6, generator=torch.Generator().manual_seed(0)) * torch.arange(1, 7)
    reduced = principal_components(vectors)
    ratios = torch.pdist(reduced) / torch.pdist(vectors)
    assert ratios.max().item() == pytest.approx(ratios.min().item(), rel=1e-4)
    torch.testing.assert_close(principal_components(vectors.flip(0)).flip(0), reduced, atol=1e-4, rtol=0)


def test_a_word_never_seen_learns_from_one_with_its_vector_and_keeps_that():
    encoder, seen, unseen = RecurrentEncoder(3, 4, 4, 1, 0.0), torch.tensor([[0]]), torch.tensor([[1], [2]])
    names, before = encoder.state_dict().keys(), encoder.embed(unseen).detach()
    with encoder.learning_from(torch.tensor([[1.0, 0], [1, 0], [0, 1]])):
        assert encoder.embed(unseen).equal(before)
        encoder.embed(seen).sum().backward()
        torch.optim.SGD(encoder.parameters(), lr=1).step()
    torch.testing.assert_close(encoder.embed(unseen) - before, torch.tensor([[-1.0] * 4, [0] * 4]))
    assert encoder.state_dict().keys() == names


def test_a_run_resumes_and_its_model_embeds_every_known_word_and_needs_no_encoder(
    encoder, train_trees, tmp_path, stopped_at_checkpoint
):
    def train(name, resume=False):
        overrides = SMALL | {"context.vectors": encoder}
        run_training("context", train_trees[:20], None, overrides, "cpu", tmp_path / name, resume)
        return (tmp_path / name / "model.json").read_bytes()

    with stopped_at_checkpoint():
        train("stopped")
    assert train("stopped", resume=True) == train("whole")
    shutil.rmtree(encoder)
    parser = mxtorch.load(tmp_path / "whole", device="cpu")
    system, words = parser._system, parser._system.lexicon.known_words()
    keys = system.context.text(system.lexicon.encode([words], None, system.device)).keys[:, 0]
    assert len(words) > 10
    assert torch.isin(keys, system.context.encoder.index.keys).all()
    tuned = mxtorch.train(None, train_trees[20:25], init=parser, overrides={"context.training.epochs": 1}, device="cpu")
    assert tuned.parse(words).tokens == words


@pytest.mark.parametrize(
    ("overrides", "message"),
    [({"context.inputs": ["shape"]}, "add 'known' to context.inputs"), ({"lexicon.known": 9999}, "no known word")],
)
def test_vectors_need_known_words(encoder, train_trees, overrides, message):
    overrides = SMALL | overrides | {"context.vectors": encoder}
    with pytest.raises(MxtorchError, match=message):
        mxtorch.train("context", train_trees[:5], overrides=overrides, device="cpu")


def test_a_folder_with_no_encoder_is_refused_before_any_training(train_trees, tmp_path, monkeypatch):
    pytest.importorskip("transformers")
    monkeypatch.delattr("mxtorch.parsers.ratnaparkhi.train.prepare")
    with pytest.raises(MxtorchError, match="name an encoder"):
        mxtorch.train("context", train_trees[:5], overrides={"context.vectors": str(tmp_path)}, device="cpu")
