from types import SimpleNamespace

import pytest

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.parseval import count, evaluate
from mxtorch.evaluation.scores import Counts
from mxtorch.treebanks.reader import parse_tree, read_trees
from mxtorch.trees.tree import Tree

GOLD = "(TOP (S (NP (DT the) (NN cat)) (VP (VBD woke) (PRT (RP up))) (. .)))"


def scores_of(predicted, gold=GOLD):
    return evaluate([parse_tree(gold)], [parse_tree(predicted)])


def test_a_tree_matches_itself_and_the_root_is_not_counted():
    tree = parse_tree(GOLD)
    assert count(tree, tree) == Counts(length=5, gold=4, predicted=4, matched=4, crossing=0, tags=5, correct_tags=5)
    scores = scores_of(GOLD)
    assert scores.f1 == scores.exact == scores.exact_with_tags == scores.no_crossing == 100


def test_advp_equals_prt_but_other_labels_differ():
    assert scores_of(GOLD.replace("PRT", "ADVP")).f1 == 100
    assert scores_of(GOLD.replace("PRT", "PP")).f1 == 75


def test_where_punctuation_attaches_does_not_matter():
    assert scores_of("(TOP (S (NP (DT the) (NN cat)) (VP (VBD woke) (PRT (RP up) (X (. .))))))").exact_with_tags == 100


@pytest.mark.parametrize("tags", [("(. .)", "(NN .)"), ("(RP up)", "(, up)")])
def test_only_gold_tags_say_what_is_punctuation(tags):
    scores = scores_of(GOLD.replace(*tags))
    assert (scores.f1, scores.exact, scores.exact_with_tags, scores.tag_accuracy) == (100, 100, 0, 80)


def test_each_copy_of_a_bracket_needs_its_own_match():
    once, twice = "(TOP (NP (NN rain)))", "(TOP (NP (NP (NN rain))))"
    assert (scores_of(twice, once).precision, scores_of(twice, once).recall) == (50, 100)
    assert (scores_of(once, twice).precision, scores_of(once, twice).recall) == (100, 50)
    assert scores_of(twice, twice).exact == 100


def test_a_predicted_bracket_crosses_once_however_many_it_cuts():
    scores = scores_of("(TOP (S (DT the) (X (NN cat) (VBD woke)) (RP up) (. .)))")
    assert (scores.average_crossing, scores.no_crossing, scores.two_or_fewer_crossing) == (1, 0, 100)


def test_brackets_are_pooled_over_sentences():
    gold = [parse_tree(GOLD), parse_tree("(TOP (NP (NN rain)))")]
    scores = evaluate(gold, [gold[0], parse_tree("(TOP (VP (VB rain)))")])
    assert (scores.f1, scores.exact, scores.sentences) == (80, 50, 2)


def test_parses_are_accepted_and_words_are_compared_as_written():
    gold = parse_tree("(TOP (NP (-LRB- -LRB-) (NNP New_York)))")
    typed = Tree.from_brackets(["(", "New York"], ["-LRB-", "NNP"], [("TOP", 0, 2), ("NP", 0, 2)])
    assert evaluate(iter([gold]), iter([SimpleNamespace(tree=typed)])).exact_with_tags == 100


@pytest.mark.parametrize(
    ("predicted", "message"),
    [
        ([GOLD], "sentence 2 .*no predicted tree"),
        ([GOLD] * 3, "sentence 3 .*no gold tree"),
        ([GOLD, GOLD.replace("cat", "dog")], "sentence 2 .*word 2 is 'cat' in the gold tree but 'dog'"),
        ([GOLD.replace(" (. .)", "")], r"sentence 1 .*word 5 is '\.' in the gold tree but missing"),
    ],
)
def test_the_first_sentence_that_differs_is_named(predicted, message):
    with pytest.raises(MxtorchError, match=message):
        evaluate([parse_tree(GOLD)] * 2, map(parse_tree, predicted))


def test_an_accent_may_be_composed_or_combining():
    assert scores_of("(NP (NN cafe\u0301))", "(NP (NN caf\u00e9))").f1 == 100


def test_strings_are_not_trees():
    with pytest.raises(MxtorchError, match="from_string"):
        evaluate([GOLD], [parse_tree(GOLD)])
    with pytest.raises(MxtorchError, match="from_string"):
        evaluate([parse_tree(GOLD)], [GOLD])


def test_nothing_scores_zero():
    scores = evaluate([], [])
    assert (scores.sentences, scores.f1, scores.exact, scores.average_crossing) == (0, 0, 0, 0)


def test_depth_is_no_limit():
    tree = Tree.from_brackets(["a"] * 3000, ["DT"] * 3000, [("NP", start, 3000) for start in range(3000)])
    assert evaluate([tree], [tree]).f1 == 100


def test_opennlp_on_craft(data):
    folder = data / "conformance" / "opennlp"
    scores = evaluate(read_trees(folder / "craft-dev.gold"), read_trees(folder / "craft-dev.parsed"))
    figures = [scores.precision, scores.recall, scores.f1, scores.tag_accuracy]
    assert [round(figure, 2) for figure in figures] == [78.35, 75.62, 76.96, 96.81]


def test_one_tree_is_one_sentence():
    tree = parse_tree(GOLD)
    scores = evaluate(tree, tree.phrases()[0])
    assert (scores.sentences, scores.f1) == (1, 100)


@pytest.mark.parametrize("wrong", [None, 3, "gold.mrg", {"tree": []}])
def test_other_arguments_are_refused(wrong):
    with pytest.raises(MxtorchError, match="predicted must hold trees"):
        evaluate([parse_tree(GOLD)], wrong)


@pytest.mark.parametrize("root", ["({})", "(ROOT {})", "(TOP (VROOT {}))"])
def test_trees_as_written_score_like_normalised_ones(root):
    for trace in ("", "(NP (-NONE- *))"):
        raw = Tree.from_string(root.format(f"(S (NP-SBJ-1 (N##n=s## tide)) (VP (V turned) {trace}))"))
        scores = evaluate(raw, parse_tree("(S (NP (N tide)) (VP (V turned)))"))
        assert (scores.f1, scores.tag_accuracy) == (100, 100)


def test_nltk_trees_are_scored():
    nltk = pytest.importorskip("nltk")
    assert evaluate([nltk.Tree.fromstring(GOLD)], parse_tree(GOLD).to_nltk()).f1 == 100


def test_function_tags_are_scored_on_shared_brackets(caplog):
    gold = Tree.from_string("(S (NP-SBJ-1 (NP (N a))) (PP-LOC-PRD=2 (P b) (, ,)) (NP-TMP (N c) (N d)) (PRT-DIR (R e)))")
    guess = Tree.from_string("(S (NP-SBJ (N a)) (PP-TMP-PRD (P b)) (, ,) (N c) (NP-TMP (N d)) (ADVP-DIR (R e)))")
    scores = evaluate(gold, guess, functions=True)
    assert scores.function_tags == {
        "DIR": (1, 1, 1),
        "LOC": (1, 0, 0),
        "PRD": (1, 1, 1),
        "SBJ": (1, 1, 1),
        "TMP": (0, 1, 0),
    }
    assert (scores.functions.precision, scores.functions.recall, scores.functions.f1) == (75, 75, 75)
    assert "function tag F1 75.00" in str(scores) and not caplog.messages
    plain = evaluate(parse_tree(str(gold)), parse_tree(str(guess)))
    assert (plain.f1, plain.functions, plain.function_tags) == (scores.f1, None, {})
    assert evaluate(gold, parse_tree(str(guess)), functions=True).functions.f1 == 0
    assert "the predicted trees have no function tags" in caplog.text
