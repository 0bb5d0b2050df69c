from mxtorch.evaluation.scores import Counts, best_of_n


def test_the_oracle_picks_by_average_precision_and_recall_not_by_f1():
    balanced, cautious = Counts(gold=10, predicted=10, matched=5), Counts(gold=10, predicted=2, matched=2)
    first, second = best_of_n([[balanced, cautious]], "")
    assert (second.precision, second.recall) == (100, 20)
    assert second.f1 < first.f1


def test_a_tie_goes_to_the_higher_ranked_parse():
    cautious, bold = Counts(gold=4, predicted=2, matched=2), Counts(gold=4, predicted=8, matched=4)
    assert best_of_n([[cautious, bold]], "")[1].precision == 100
    assert best_of_n([[bold, cautious]], "")[1].precision == 50


def test_no_brackets_is_the_best_parse_of_a_sentence_that_has_none():
    assert [scores.exact for scores in best_of_n([[Counts(predicted=1), Counts()]], "")] == [0, 100]
