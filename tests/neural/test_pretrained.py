import json
import pickle
import shutil
from itertools import pairwise

import pytest
import torch

from mxtorch.errors import MxtorchError
from mxtorch.neural.pieces import MAX_PIECES
from mxtorch.neural.pretrained import PretrainedEncoder
from mxtorch.runtime.storage import read_folder, write_folder
from tests.neural import tiny

SENTENCES = [["a"], ["The", "dog", "ran", "."], list("abcdefghij" * 7), ["\x00", "x" * 90, "-" * 5000, "猫"], ["b"]]


@pytest.fixture(scope="module", params=[tiny.bert, tiny.roberta])
def encoder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("encoder")
    encoder = PretrainedEncoder.named(request.param(folder), 0.0).eval()
    shutil.rmtree(folder)  # nothing may need it again
    torch.nn.init.normal_(encoder.shapes, generator=torch.Generator().manual_seed(0))
    return encoder


def test_neighbours_and_padding_change_nothing(encoder):
    together = encoder(SENTENCES)
    assert together.shape == (sum(len(words) + 2 for words in SENTENCES), encoder.width)
    torch.testing.assert_close(together, torch.cat([encoder([words]) for words in SENTENCES]))


def test_a_word_is_the_mean_of_its_first_and_last_pieces(encoder):
    pieces = encoder.pieces
    first, second = pieces.spell(["cat", "Xy"])
    numbers, shapes = torch.tensor([(pieces.start, 0), *first, *second, (pieces.end, 0)]).T
    inputs = encoder.transformer.get_input_embeddings()(numbers) + encoder.shapes[shapes]
    states, n = encoder.transformer(inputs_embeds=inputs[None]).last_hidden_state[0], len(first)
    expected = [states[0], (states[1] + states[n]) / 2, (states[n + 1] + states[-2]) / 2, states[-1]]
    torch.testing.assert_close(encoder([["cat", "Xy"]]), torch.stack(expected))


@pytest.mark.parametrize("length", [1, 21, 22, 23, 33, 34, 44, 45, 300])
def test_each_word_is_read_from_well_inside_a_window(encoder, length):
    layout = encoder.pieces.lay_out(["a"] * length)
    assert max(map(len, layout.rows)) <= tiny.WINDOW == encoder.pieces.window
    assert (len(layout.rows) == 1) == (length <= tiny.WINDOW - 2)
    assert all(before < after for before, after in pairwise(layout.first))
    for word, place in enumerate(layout.first[1:-1]):
        before, after = place % tiny.WINDOW - 1, len(layout.rows[0]) - 2 - place % tiny.WINDOW
        assert before >= min(word, 5)
        assert after >= min(length - 1 - word, 5)


def test_places_point_at_their_words_pieces_across_windows(encoder):
    words = [f"{number}w{number % 7}" for number in range(60)]
    layout, pieces = encoder.pieces.lay_out(words), encoder.pieces
    flat = [piece for row in layout.rows for piece in row]
    for places, which in ((layout.first, 0), (layout.last, -1)):
        expected = [(pieces.start, 0), *(word[which] for word in pieces.spell(words)), (pieces.end, 0)]
        assert [flat[place] for place in places] == expected


def test_a_word_has_some_pieces_but_not_thousands(encoder):
    assert len(encoder.pieces.of("\x00")) >= 1
    assert len(encoder.pieces.of("-" * 5000)) == MAX_PIECES
    assert encoder.size(["a", "-" * 5000]) == 3 + MAX_PIECES


def test_special_pieces_in_a_text_stay_text(encoder):
    for pieces in (encoder.pieces, pickle.loads(pickle.dumps(encoder.pieces))):
        assert pieces.end not in [number for word in ("[SEP]", "</s>") for number, _ in pieces.of(word)]


def test_capitals_count_even_in_an_uncased_encoder(encoder):
    assert not torch.allclose(encoder([["bill"]]), encoder([["Bill"]]), atol=1e-3)


def test_its_own_dropout_is_replaced(encoder):
    assert {each.p for each in encoder.modules() if isinstance(each, torch.nn.Dropout)} == {0}


def test_it_reopens_from_a_model_folder_alone(encoder, tmp_path):
    write_folder(tmp_path / "model", encoder.store())
    assert torch.equal(PretrainedEncoder.open(read_folder(tmp_path / "model"))(SENTENCES), encoder(SENTENCES))
    assert encoder.transformer.config.name_or_path not in json.dumps(encoder.store().description)


@pytest.mark.parametrize("lost", ["*", "tokenizer*", "*.safetensors"])
def test_a_folder_that_lacks_files_is_one_line(tmp_path, lost):
    name = tiny.bert(tmp_path)
    for path in tmp_path.glob(lost):
        path.unlink()
    with pytest.raises(MxtorchError, match=r"\Aencoder .*; name an encoder .*\Z"):
        PretrainedEncoder.named(name, 0.0)
