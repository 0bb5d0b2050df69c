import pytest

from mxtorch.errors import MxtorchError
from mxtorch.evaluation.evalb.parameters import Parameters, read_parameters
from mxtorch.evaluation.evalb.report import format_report
from mxtorch.evaluation.evalb.scoring import Status, score_sentence
from mxtorch.evaluation.scores import Counts

GOLD = "(TOP (S (NP-SBJ=1 (NNS owls)) (VP (VBP hunt) (NP (-NONE- *))) (. .)))"
PARSE = "(TOP (S (NP (NNS owls)) (VP (VBP hunt)) (. .)))"


def rules(**changes):
    return Parameters(deleted={"TOP", "-NONE-", ".", "''"}, deleted_for_length={"-NONE-"}, **changes)


def test_traces_function_tags_and_deleted_labels_go():
    assert score_sentence(GOLD, PARSE, rules()).counts == Counts(
        3, gold=3, predicted=3, matched=3, tags=2, correct_tags=2
    )


def test_an_unlabelled_root_is_a_bracket():
    assert score_sentence(GOLD.replace("TOP", ""), PARSE, rules()).counts.gold == 4


@pytest.mark.parametrize(
    ("predicted", "status"),
    [
        ("", Status.SKIP),
        ("(TOP (. .))", Status.SKIP),
        ("(NNS owls) (VBP hunt)", Status.VALID),
        (PARSE.replace("(. .)", "(NN .)"), Status.ERROR),
        (PARSE.replace("owls", "Owls"), Status.ERROR),
        (PARSE.replace("owls", "barn owls"), Status.ERROR),
        (PARSE[:-1], Status.ERROR),
        (PARSE + ")", Status.ERROR),
    ],
)
def test_status(predicted, status):
    result = score_sentence(GOLD, predicted, rules())
    assert (result.status, result.counts.length, bool(result.cause)) == (status, 3, status is Status.ERROR)


@pytest.mark.parametrize(("words", "status"), [(200, Status.VALID), (201, Status.ERROR)])
def test_evalb_has_room_for_200_words_after_deletions(words, status):
    line = f"(NP {'(NN ha) ' * words} (. !))"
    assert score_sentence(line, line, rules()).status is status


def test_equal_words():
    assert score_sentence(GOLD, PARSE.replace("owls", "Owls"), rules(equal_words={("Owls", "owls")})).counts.exact


def test_equal_labels_cover_tags_and_do_not_chain():
    parameters = rules(equal_labels={("NP", "A"), ("A", "B"), ("NN", "NNS")})
    assert score_sentence(GOLD, PARSE.replace("NP", "A"), parameters).counts.matched == 3
    assert score_sentence(GOLD, PARSE.replace("NP", "B"), parameters).counts.matched == 2
    assert score_sentence(GOLD, PARSE.replace("NNS", "NN"), parameters).counts.correct_tags == 2


def test_unlabelled():
    assert score_sentence(GOLD, PARSE.replace("NP", "B"), rules(labelled=False)).counts.exact


def test_a_quote_mark_that_one_side_kept_is_put_back():
    possessive, quote = "(S (NP (NNS owls) (POS ')) (NN prey))", "(S (NP (NNS owls)) ('' ') (NN prey))"
    for pair in [(possessive, quote), (quote, possessive)]:
        assert score_sentence(*pair, rules()).status is Status.ERROR
        counts = score_sentence(*pair, rules(quote_tags={"POS", "''"})).counts
        assert counts == Counts(3, gold=2, predicted=2, matched=1, tags=3, correct_tags=2)


def test_the_report_counts_dropped_sentences_but_does_not_score_them():
    parameters = rules(cutoff=2)
    results = [score_sentence(GOLD, line, parameters) for line in [PARSE.replace("VP", "X"), "", "(NN rain)"]]
    everything, short = format_report(results, parameters).split("-- len<=2 --")
    assert "   1    3    0   66.67  66.67     2      3    3      0      2     2   100.00\n" in everything
    assert "Number of Valid sentence  =      1\nBracketing Recall         =  66.67\n" in everything
    assert "Number of sentence        =      0\n" in short


def test_every_keyword_is_read(tmp_path):
    path = tmp_path / "rules.prm"
    path.write_text(
        "# remark\n\nDEBUG 1\nMAX_ERROR 3\nCUTOFF_LEN\t70  \nLABELED 0\nDELETE_LABEL #\n"
        "DELETE_LABEL_FOR_LENGTH -NONE-\nQUOTE_LABEL POS\nEQ_LABEL A B\nEQ_WORD a b\n"
    )
    assert read_parameters(path) == Parameters(3, 70, False, {"#"}, {"-NONE-"}, {"POS"}, {("A", "B")}, {("a", "b")})


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("LABELLED 1", "did you mean 'LABELED'"),
        ("MAX_ERROR many", "'MAX_ERROR 10'"),
        ("EQ_LABEL ADVP", "'EQ_LABEL ADVP PRT'"),
        ("DELETE_LABEL , .", "'DELETE_LABEL TOP'"),
    ],
)
def test_a_bad_parameter_is_named_with_its_line(tmp_path, line, cure):
    path = tmp_path / "rules.prm"
    path.write_text(f"DEBUG 0\n{line}\n")
    with pytest.raises(MxtorchError, match=f"rules.prm.*2: .*{cure}"):
        read_parameters(path)
