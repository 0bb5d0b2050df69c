import copy

import numpy as np
import pytest
import torch

from mxtorch.neural import recurrent
from mxtorch.neural.recurrent import RecurrentEncoder


def test_it_is_torchs_bidirectional_lstm_on_each_sentence_alone(monkeypatch):
    monkeypatch.setattr(recurrent, "_CPU_BUDGET", 12)  # several batches, with padding in them
    torch.manual_seed(0)
    encoder, lengths = RecurrentEncoder(20, 6, 8, 2, 0.5).eval(), [3, 1, 13, 5, 3, 2]
    rows, plain = torch.randint(20, (sum(lengths), 3)), torch.nn.LSTM(6, 4, 2, bidirectional=True)
    plain.load_state_dict(
        {
            name.replace("l0", f"l{layer}{suffix}"): weight
            for lstms, suffix in ((encoder.rightward, ""), (encoder.leftward, "_reverse"))
            for layer, lstm in enumerate(lstms)
            for name, weight in lstm.state_dict().items()
        }
    )
    expected = [plain(encoder.embeddings[words].sum(1))[0] for words in rows.split(lengths)]
    torch.testing.assert_close(encoder(rows, lengths), torch.cat(expected))


@pytest.mark.parametrize(("embedding", "width", "layers", "given"), [(6, 8, 2, 0), (16, 64, 1, 0), (5, 42, 3, 7)])
def test_inference_in_fixed_point_is_close_and_ignores_the_batch(monkeypatch, embedding, width, layers, given):
    monkeypatch.setattr(recurrent, "_CPU_BUDGET", 50)
    torch.manual_seed(0)
    encoder, lengths = RecurrentEncoder(20, embedding, width, layers, 0.5, given).eval(), [3, 1, 40, 5, 3, 2] * 7
    rows = torch.randint(20, (sum(lengths), 3))
    vectors = torch.randn(len(rows), given) if given else None
    exact = encoder(rows, lengths, vectors)
    with torch.inference_mode():
        found = encoder(rows, lengths, vectors)
        alone = encoder(rows[4:44], [40], vectors[4:44] if given else None)
    assert 0 < (found - exact).abs().max() < 1e-3
    assert torch.equal(alone, found[4:44])


def test_inference_follows_the_weights_as_they_change():
    torch.manual_seed(0)
    encoder, rows = RecurrentEncoder(20, 6, 8, 2, 0).eval(), torch.randint(20, (9, 3))
    for _ in range(2):
        with torch.no_grad():
            found = encoder(rows, [9])
        torch.testing.assert_close(found, encoder(rows, [9]), atol=1e-3, rtol=0)
        for parameter in encoder.parameters():
            parameter.data.mul_(2)
    with torch.no_grad():
        assert torch.equal(copy.deepcopy(encoder)(rows, [9]), encoder(rows, [9]))


def test_float32_can_be_asked_for(monkeypatch):
    monkeypatch.setenv("MXTORCH_PRECISION", "float32")
    encoder, rows = RecurrentEncoder(20, 6, 8, 2, 0).eval(), torch.randint(20, (9, 3))
    exact = encoder(rows, [9])
    with torch.no_grad():
        torch.testing.assert_close(encoder(rows, [9]), exact, atol=1e-6, rtol=0)


def test_it_trains_where_numpy_makes_integers_of_32_bits(monkeypatch):
    """As NumPy 1 does on Windows."""

    class Narrow:
        def __getattr__(self, name):
            return lambda *arguments: getattr(np, name)(*arguments).astype(np.int32)

    encoder, rows = RecurrentEncoder(20, 6, 8, 1, 0), torch.randint(20, (9, 3))
    expected = encoder(rows, [4, 5])
    monkeypatch.setattr(recurrent, "np", Narrow())
    assert torch.equal(encoder(rows, [4, 5]), expected)
