import json
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, Tree
from mxtorch.core.checkpoint import Checkpoint
from mxtorch.parsers.collins import search
from mxtorch.runtime.storage import ModelState, read_folder, write_folder
from mxtorch.treebanks.reader import parse_tree
from tests.parsers.collins.test_reduction import FIGURE_1

TREES = [
    parse_tree(text)
    for text in [
        "(S (NP (DT The) (NML (JJ wild) (NN type)) (NN dog)) (VP (VBD saw) (NP (DT a) (NN cat))) (. .))",
        "(HEADING (S (VP (VB Go) (ADVP (RB home))) (. !)))",  # a chain at the top, and a stop in the middle of it
        "(CAPTION (NP (`` ``) (NNS Results) ('' '')))",  # one word
        "(TOP (UH Yes))",  # no phrase
        "(TOP (INTJ (UH Oh)) (, ,) (S (NP (PRP it)) (VP (VBZ works))))",  # a root with two children
        "(X (X x) (-LRB- -LRB-))",  # a tag that is a phrase label too
    ]
]
SENTENCES = [tree.tokens for tree in TREES]
SMALL_TAGGER = {"tagger.overrides": {"features.cutoff": 1, "lexicon.rare": 1, "lexicon.dictionary": 1}}


@pytest.fixture(scope="module")
def collins():
    trees = [*TREES, FIGURE_1, parse_tree("(TOP (: --) (. .))")]
    return mxtorch.train("collins", trees, overrides=SMALL_TAGGER | {"credits": ["Us"]}, device="cpu")


@pytest.fixture(scope="module")
def folder(collins, tmp_path_factory):
    folder = tmp_path_factory.mktemp("collins") / "model"
    collins.save(folder)
    return folder


@pytest.fixture
def command(examples):
    iterations = ["--set=tagger.overrides.training.iterations=4", "--set=tagger.overrides.training.check_every=2"]
    return ["train", "--config", "collins", "--device", "cpu", "--train", examples / "train.ptb", *iterations]


def test_it_memorises_awkward_trees(collins):
    parses = list(collins.parse_many(SENTENCES))
    assert [parse.tree for parse in parses] == TREES == [collins.parse(words).tree for words in SENTENCES]
    assert all(parse.log_prob <= 0 and not parse.fallback for parse in parses)
    assert mxtorch.evaluate([FIGURE_1], [collins.parse(FIGURE_1.tokens)]).exact == 100


def test_it_generalises(train_trees, dev_trees):
    parser = mxtorch.train("collins", train_trees)
    assert mxtorch.evaluate(dev_trees, parser.parse_many(tree.tokens for tree in dev_trees)).f1 > 70


def test_given_tags_are_kept(collins):
    given, free = collins.parse_many([["Go", "home"]] * 2, tags=[["NN", ","], None])
    assert (given.tree.tags, free.tree.tags) == (["NN", ","], ["VB", "RB"])
    with pytest.raises(MxtorchError, match="no tag 'VP'"):
        collins.parse(["Go"], tags=["VP"])


def test_any_tokens_get_a_tree(collins):
    sentences = [[], [""], ["\ud800", "\u200b", "\x00", "a b"], ["-" * 9000, "猫"], ["saw"], SENTENCES[0] * 10]
    assert [parse.tree.tokens for parse in collins.parse_many(sentences)] == sentences


def test_punctuation_alone_is_a_flat_fallback(collins):
    parse = collins.parse(["--", "."])
    assert (str(parse), parse.fallback, parse.log_prob) == ("(TOP (: --) (. .))", True, None)


def test_a_sentence_with_no_parse_gets_its_best_fragments_and_is_flagged(collins):
    parse = collins.parse(["saw", "a", "cat", "it", "works", "."])
    fragments = "(VP (VBD saw) (NP (DT a) (NN cat))) (S (NP (PRP it)) (VP (VBZ works))) (. .)"
    assert (str(parse), parse.fallback, parse.log_prob) == (f"(TOP {fragments})", True, None)


def test_a_pair_of_tags_that_was_never_seen_rules_out_no_parse(collins):
    parse = collins.parse(["it", "saw", "a", "cat", "."], tags=["PRP", "VBD", "DT", "NN", "."])
    assert str(parse) == "(TOP (S (NP (PRP it)) (VP (VBD saw) (NP (DT a) (NN cat))) (. .)))"


def test_a_sentence_past_the_limit_is_parsed_in_parts_that_end_at_commas(collins, monkeypatch):
    clause = Tree("S", TREES[0].children[0].children[:-1])
    monkeypatch.setattr(search, "MAX_WORDS", 7)
    monkeypatch.setattr(search, "SEGMENT_WORDS", 9)
    short, long = collins.parse_many([SENTENCES[0], [*clause.tokens, ","] * 3])
    assert (short.fallback, long.fallback, long.log_prob) == (False, True, None)
    assert long.tree == Tree("TOP", [clause, Tree(",", word=",")] * 3)


def test_the_longest_sentence_that_may_be_given_gets_a_tree(collins):
    tokens, tags = ["cat"] * 10_000, ["NN"] * 10_000
    parse = collins.parse(tokens, tags=tags)
    assert (parse.fallback, parse.tree.tokens) == (True, tokens)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["parse", "--nbest=2"], "no nbest"), (["parse", "--confidence"], "gives none"), (["explain"], "explained")],
)
def test_what_it_cannot_do_is_one_line(folder, cli, arguments, cause):
    more = ["--format=jsonl"] if arguments[0] == "parse" else []
    status, out, err = cli(*arguments, *more, "--model", folder, "--text", "Go home")
    assert (status, out, err.count("\n"), cause in err) == (2, "", 1, True)


def test_a_saved_model_parses_raw_text_and_describes_itself(folder, cli):
    for search_option in ([], ["--search=fast"], ["--beam=5000"]):
        assert cli("parse", "--model", folder, *search_option, "--text", "Go home!")[:2] == (0, f"{TREES[1]}\n")
    assert json.loads((folder / "model.json").read_bytes())["data"] == {"trees": 8, "words": 36, "credits": ["Us"]}


def test_it_reaches_another_process_by_pickle(collins):
    """As for `datasets` and Ray."""
    assert [parse.tree for parse in pickle.loads(pickle.dumps(collins)).parse_many(SENTENCES)] == TREES


def test_threads_may_share_it(collins):
    with ThreadPoolExecutor(4) as pool:
        assert [parse.tree for parse in pool.map(collins.parse, SENTENCES * 5)] == TREES * 5


@pytest.mark.parametrize(
    "damage",
    [
        lambda model, _: model["grammar"]["labels"].pop(0),
        lambda model, _: model["grammar"]["relations"].append(["NP", "unheard-of", "NP"]),
        lambda model, _: model.pop("tagger"),
        lambda model, _: model.update(inner=3),
        lambda _, tensors: tensors.pop("gaps"),
        lambda _, tensors: tensors["dependencies"].update(counts=torch.ones(1, dtype=torch.int32)),
        lambda _, tensors: tensors["unaries"].update(keys=tensors["unaries"]["keys"].flip(0)),
    ],
)
def test_a_damaged_model_is_one_line(folder, tmp_path, damage):
    stored = read_folder(shutil.copytree(folder, tmp_path / "model"))
    damage(*stored)
    write_folder(tmp_path / "model", ModelState(*stored))
    with pytest.raises(MxtorchError, match=r"\A.*the model is damaged.*\Z"):
        mxtorch.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("model.coma_rule", False, "did you mean 'comma_rule'"),
        ("search.fast.beam", 0.5, "search"),
        ("kinds.noun_phrase", "TOP", "label of noun phrases"),
        ("heads", "englsh", "did you mean 'english'"),
        ("tagger.config", "papr", "did you mean 'paper'"),
        ("tagger.config", "span", "not a maximum entropy parser"),
        ("tagger.config", "context", "without a context network"),
        ("tagger.overrides.training.iteration", 1, "the tagger's config paper: unknown key"),
    ],
)
def test_a_bad_config_is_refused_before_the_trees_are_read(key, value, cause):
    with pytest.raises(MxtorchError, match=cause):
        mxtorch.train("collins", [], overrides={key: value})


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        (parse_tree("(S (. .))"), "only punctuation"),
        (TREES[0].children[0], "under the root"),
        (Tree("TOP", [Tree("S", [TREES[0]])]), "inner TOP"),
    ],
)
def test_trees_that_it_cannot_learn_from_are_refused(tree, cause):
    with pytest.raises(MxtorchError, match=cause):
        mxtorch.train("collins", [tree])


def test_a_killed_run_resumes_to_the_same_model(command, examples, cli, tmp_path, monkeypatch):
    command, save = [*command, "--dev", examples / "dev.ptb"], Checkpoint.save
    assert "Dev F1" in cli(*command, "--out", tmp_path / "whole")[2]
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", lambda self, stored: save(self, stored) or sys.exit())
        with pytest.raises(SystemExit):
            cli(*command, "--out", tmp_path / "killed")
    assert "Resuming after iteration 2" in cli(*command, "--out", tmp_path / "killed", "--resume")[2]
    assert (tmp_path / "killed" / "model.json").read_bytes() == (tmp_path / "whole" / "model.json").read_bytes()


def test_two_processes_count_what_one_does(command, cli, python, tmp_path):
    launcher = "-m torch.distributed.run --nproc-per-node=2 --rdzv-backend=c10d --rdzv-endpoint=127.0.0.1:0"
    run = [*launcher.split(), "--local-addr=127.0.0.1", "-m", "mxtorch", *command, "--out", tmp_path / "two"]
    result = python(*run, GLOO_SOCKET_IFNAME="lo0" if sys.platform == "darwin" else "lo")
    assert (result.returncode, result.stderr.count("Counted the dependencies")) == (0, 1), result.stderr
    cli(*command, "--out", tmp_path / "one")
    torch.testing.assert_close(*(read_folder(tmp_path / name).tensors for name in ("one", "two")), atol=1e-3, rtol=0)
