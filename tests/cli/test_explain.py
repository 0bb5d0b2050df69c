import json
import math
from types import SimpleNamespace

import pytest

from mxtorch import api


@pytest.fixture
def explain(cli, model):
    def run(*arguments):
        status, out, err = cli("explain", "--model", model, *arguments)
        assert (status, err) == (0, "")
        return json.loads(out) if "--json" in arguments else out

    return run


@pytest.mark.parametrize("search", ["fast", "paper"])
def test_the_derivation_is_the_parsers_and_the_weights_add_up(explain, parser, dev_trees, search):
    for text in ["Hello", *(" ".join(tree.tokens) for tree in dev_trees[:3])]:
        found, parse = explain("--json", "--search", search, "--text", text), parser.parse(text, search=search)
        assert found["tree"] == str(parse)
        assert sum(math.log(step["probability"]) for step in found["steps"]) == pytest.approx(parse.log_prob, abs=1e-3)
        for step in found["steps"]:
            weights = [each["weight"] for each in step["contributions"]]
            odds = step["probability"] / (step["runner_up"] or {"probability": 1})["probability"]
            assert sum(weights) == pytest.approx(math.log(odds), abs=1e-6)
            assert weights == sorted(weights, key=abs, reverse=True)


def test_the_lines_show_every_step_and_the_top_predicates(explain):
    words = ["The", "dog", "saw", "a", "man", "."]
    steps, bare = explain("--json", *words)["steps"], explain("--top", 0, *words).splitlines()[3:]
    assert [line.split()[:2] for line in bare] == [[str(step["number"]), step["procedure"].upper()] for step in steps]
    assert [line.endswith("(forced)") for line in bare] == [step["runner_up"] is None for step in steps]
    out = explain("--top", 1, *words)
    assert out == explain("--top", 1, "--text", " ".join(words))
    assert len(out.splitlines()) == 3 + sum(1 + min(len(step["contributions"]), 2) for step in steps)
    assert all(step["contributions"][0]["description"] in out for step in steps if step["contributions"])


def test_the_default_model_shows_its_encoders_share_beside_the_predicates(cli):
    text = "I saw the man with the telescope."
    found, lines = json.loads(cli("explain", "--json", text)[1]), cli("explain", "--top", 1, text)[1].splitlines()
    steps, parse = [step for step in found["steps"] if step["runner_up"]], api.load(device="cpu").parse(text)
    assert found["tree"] == str(parse)
    assert found["log_prob"] == pytest.approx(parse.log_prob, abs=1e-3)
    odds = [math.log(step["probability"] / step["runner_up"]["probability"]) for step in steps]
    assert [sum(each["weight"] for each in step["contributions"]) for step in steps] == pytest.approx(odds, abs=1e-6)

    weights = [step["encoder_weight"] for step in steps]
    encoder, predicates = sum(map(abs, weights)), sum(abs(a - b) for a, b in zip(odds, weights, strict=True))
    assert 0 < found["encoder_share"] == pytest.approx(encoder / (encoder + predicates))
    assert lines[2].startswith(f"The encoder has {found['encoder_share']:.0%} ")
    assert [line.split()[0] for line in lines if "  the encoder" in line] == [f"{each:+.2f}" for each in weights]
    assert sum(" = " in line for line in lines) > len(steps) / 2


def test_a_model_without_an_encoder_gives_it_no_share(explain):
    assert explain("--json", "The dog barked.")["encoder_share"] == 0
    assert "encoder" not in explain("The dog barked.")


def test_gold_shows_where_the_parse_leaves_it(explain, parser, dev_trees):
    errors = set()
    for tree in dev_trees[:8]:
        found = explain("--json", "--search", "fast", "--gold", tree)
        gold = found["gold"]
        errors.add(gold["error"])
        assert (gold["error"] is None) == (parser.parse(tree.tokens, search="fast").tree == tree)
        if gold["error"]:
            place = gold["left_at"] - 1
            assert found["steps"][:place] == gold["steps"][:place]
            assert gold["steps"][place]["runner_up"]["action"] == found["steps"][place]["action"]
    assert "model" in errors


def test_gold_tells_the_kinds_of_error_apart(explain, parser, dev_trees):
    texts = (tree.tokens[::-1] for tree in dev_trees)
    pairs = ((parser.parse(text, search="fast"), parser.parse(text, search="paper")) for text in texts)
    greedy, better = next(pair for pair in pairs if pair[0].log_prob < pair[1].log_prob - 0.01)
    assert "a search error" in explain("--search", "fast", "--gold", better)
    assert "a model error" in explain("--search", "paper", "--gold", greedy)
    assert "is the gold tree" in explain("--search", "paper", "--gold", better)


@pytest.mark.parametrize(
    ("tree", "cause", "steps"),
    [
        ("(NP (NN the) (NN dog))", "not among the tags", 5),
        ("(NP (NEW the) (NN dog))", "not among the tags", 1),
        ("(NEW (NP (DT the) (NN dog)))", "not a legal action", 5),
    ],
)
def test_a_gold_tree_that_the_model_cannot_make(explain, tree, cause, steps):
    gold = explain("--json", "--gold", tree)["gold"]
    assert (gold["error"], gold["log_prob"], len(gold["steps"])) == ("unreachable", None, steps)
    assert cause in explain("--gold", tree)


def test_control_characters_do_not_reach_the_terminal(explain):
    out = explain("a\x1bb", "猫", "👩\u200d💻")
    assert ("\x1b" in out, "猫" in out, "👩\u200d💻" in out) == (False, True, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "no sentence"),
        (["--text", " "], "no sentence"),
        (["a", "--text", "b"], "twice"),
        (["a " * 501], "over 500"),
        (["\udcff"], "UTF-8"),
        (["a", "--top", "-1"], "whole number"),
        (["a", "--search", "papr"], "paper"),
        (["--gold", "(NP (NN dog)"], "--gold"),
        (["cat", "--gold", "(NP (NN dog))"], "not the sentence's"),
        (["--gold", "(S (TOP (NN dog)) (NN cat))"], "inner TOP"),
    ],
)
def test_a_mistake_gets_one_line(cli, model, arguments, cause):
    status, out, err = cli("explain", "--model", model, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_another_system_is_refused(cli, monkeypatch):
    monkeypatch.setattr(api, "open_system", lambda *_: SimpleNamespace())
    status, _, err = cli("explain", "--model", "span", "Hello")
    assert (status, "only the system 'ratnaparkhi'" in err) == (2, True)
