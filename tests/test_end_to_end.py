import json


def test_train_parse_and_score(python, cli, examples, model, tmp_path):
    out, gold, text, predicted = tmp_path / "paper", examples / "dev.ptb", tmp_path / "dev.txt", tmp_path / "predicted"
    trained = python(
        "train.py", "--config", "paper", "--train", examples / "train.ptb", "--out", out, "--device", "cpu",
        PYTHONHASHSEED="1",
    )  # fmt: skip
    assert (trained.returncode, trained.stdout) == (0, ""), trained.stderr
    # The names of the tensor files hold their checksums, so no hash or order depends on the process.
    assert (out / "model.json").read_text() == (model / "model.json").read_text()

    text.write_text(cli("treebank", gold, "--to", "tokens")[1], encoding="utf-8")
    parsing = [text, "--model", out, "--input", "tokens", "--search", "paper"]
    parsed = python("parse.py", *parsing, PYTHONHASHSEED="2")
    assert parsed.returncode == 0, parsed.stderr
    predicted.write_text(parsed.stdout, encoding="utf-8")
    scores = json.loads(cli("eval", gold, predicted, "--json")[1])
    assert scores["f1"] > 75

    predicted.write_text(cli("parse", *parsing, "--format", "jsonl", "--nbest", 20)[1], encoding="utf-8")
    curve = [point["f1"] for point in json.loads(cli("eval", gold, predicted, "--json")[1])["best_of_n"]]
    assert len(curve) == 20
    assert scores["f1"] == curve[0] < curve[-1]
