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
