"""The bundled models: their label set, their credits, their size, and tokens in the older Penn style.

They may be trained again, so a test asks only for a floor, or for a tree that any good parser gives.
"""

import json
import pickle
from statistics import mean

import pytest

import mxtorch
from mxtorch.api import open_system
from mxtorch.diagnostics.compare_search import compare_search
from mxtorch.integrations.ray import portable
from mxtorch.models import ALIASES, bundled_models
from mxtorch.neural import hub
from mxtorch.text.sentence import Sentence

MODELS = {name: folder for name, folder in bundled_models().items() if name not in ALIASES}
MEGABYTES = {"english": 25, "english-large": 15, "english-sparse": 25}
LEAST_F1 = {
    "english": {"masc": 88.2, "gum": 85.0},
    "english-large": {"gum": 87.0},  # MASC would take it a minute
    "english-sparse": {"masc": 85.5, "gum": 81.5},
}

# Written out apart from the recipe's sets, so that a change there cannot pass unseen.
LABELS = """ADJP ADVP CONJP FRAG INTJ LST NAC NML NP NX PP PRN PRT QP RRC S SBAR SBARQ SINV SQ UCP VP WHADJP WHADVP WHNP
WHPP X TOP"""
TAGS = """CC CD DT EX FW HYPH IN JJ JJR JJS LS MD NN NNP NNPS NNS PDT POS PRP PRP$ RB RBR RBS RP SYM TO UH VB VBD VBG
VBN VBP VBZ WDT WP WP$ WRB $ , . : `` '' -LRB- -RRB-"""


@pytest.fixture(scope="module", params=MODELS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def english(name, description):
    if encoder := description.get("encoder"):
        source = description["config"]["context"]["encoder"]
        if not hub._cached(pytest.importorskip("huggingface_hub"), source, encoder["revision"]):
            pytest.skip(f"no test downloads {source}; parse once with {name} to fetch it")
    return mxtorch.load(name, device="cpu")


@pytest.fixture(scope="module")
def description(name):
    return json.loads((MODELS[name] / "model.json").read_bytes())


def phrases(parse):
    return [(span.label, span.start, span.end) for span in parse.spans]


def test_it_knows_penn_labels_and_tags_and_no_others(description):
    assert set(description["grammar"]["labels"]) == set(LABELS.split())
    assert set(description["grammar"]["tags"]) == set(TAGS.split())


@pytest.mark.parametrize("corpus", ["MASC", "GUM", "CRAFT"])
def test_it_carries_its_credits(description, corpus):
    assert any(corpus in credit and "CC BY" in credit for credit in description["data"]["credits"])


def test_it_is_small_enough(name):
    assert sum(path.stat().st_size for path in MODELS[name].iterdir()) <= MEGABYTES[name] * 1e6


def test_it_is_calibrated(english):
    texts = ["The children found a box.", "Of buffalo the and slowly ran ran which police fish if."]
    easy, hard = english.parse_many(texts, confidence=True)
    assert english.calibrated
    assert hard.expected_f1 < 0.8 < 0.9 < easy.expected_f1
    assert mean(span.confidence for span in easy.spans) == pytest.approx(easy.expected_f1, abs=0.02)


def test_only_the_sparse_model_has_no_encoder(name, description):
    assert (description["config"].get("context") is None) == (name == "english-sparse")


def test_it_has_the_released_searches(description):
    assert {"fast", "default", "paper"} <= description["config"]["search"].keys()


def test_a_plain_sentence(english):
    assert str(english.parse(["The", "children", "found", "a", "box", "."])) == (
        "(TOP (S (NP (DT The) (NNS children)) (VP (VBD found) (NP (DT a) (NN box))) (. .)))"
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("She said , `` We won . ''", 'She said , " We won . "'),
        ("She said , `` We won . ''", "She said , “ We won . ”"),
        ("The set -LCB- a , b -RCB- is small -LRB- see below -RRB- .", "The set { a , b } is small ( see below ) ."),
        ("Add 1\\/2 cup of milk and\\/or cream .", "Add 1/2 cup of milk and/or cream ."),
    ],
)
def test_old_spellings_parse_like_new_ones(english, old, new):
    first, second = english.parse_many([old.split(), new.split()])
    assert first.tokens == old.split()
    assert (first.tags, phrases(first)) == (second.tags, phrases(second))


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("She said , `` We won . ''", {"``": "``", "''": "''"}),
        ("The firm -LCB- a bank -RCB- failed .", {"-LCB-": "-LRB-", "-RCB-": "-RRB-"}),
        ("Add milk and\\/or cream .", {"and\\/or": "CC"}),
        ("We need a long-term plan .", {"long-term": "JJ"}),
        ("They sold a moss-covered , three-legged table .", {"moss-covered": "JJ", "three-legged": "JJ"}),
        ("We need a long - term plan .", {"-": "HYPH"}),
    ],
)
def test_tags_of_tokens_in_either_style(english, sentence, expected):
    parse = english.parse(sentence.split())
    assert expected.items() <= set(zip(parse.tokens, parse.tags, strict=True))


def test_a_word_with_hyphens_stays_inside_its_noun_phrase(english):
    parse = english.parse(["The", "state-owned", "bank", "made", "a", "one-time", "payment", "."])
    assert phrases(parse) == [("S", 0, 8), ("NP", 0, 3), ("VP", 3, 7), ("NP", 4, 7)]


def test_n_best_lists_are_ranked_and_keep_given_tags(english):
    words, tags = "We saw a man on a hill with a friend", "PRP VBD DT NN IN DT NN IN DT NN"
    tagged = list(zip(words.split(), tags.split(), strict=True))
    found = english.parse(tagged, nbest=5, search="paper").nbest
    assert len({str(each.tree) for each in found}) == len(found) > 1
    assert [each.log_prob for each in found] == sorted((each.log_prob for each in found), reverse=True)
    assert all(each.tree.tags == [tag for _, tag in tagged] for each in found)


def test_an_encoder_can_take_a_common_noun_for_a_verb(english, name):
    if name == "english-sparse":
        pytest.skip("it keeps a common word to the tags that it was seen with")
    assert english.parse(["Book", "a", "flight", "to", "Denver", "."]).tags[0] == "VB"


def test_a_copy_parses_alike(english, dev_trees, tmp_path):
    def results(parser):
        parses = parser.parse_many((tree.tokens for tree in dev_trees), confidence=True)
        return [(str(each), each.log_prob, each.expected_f1) for each in parses]

    english.save(tmp_path / "saved")
    assert results(mxtorch.load(tmp_path / "saved", device="cpu")) == results(english)
    assert results(pickle.loads(pickle.dumps(portable(english, device="cpu")))) == results(english)


def test_the_default_model_agrees_with_the_reference(dev_trees):
    sentences = [Sentence(tree.tokens) for tree in dev_trees[:2]]
    agreement = compare_search(open_system("english", "cpu"), sentences, "default", 3)
    assert agreement.mismatch is None
    assert agreement.parses >= len(sentences)


def test_f1_on_the_published_dev_trees(english, name, data):
    for corpus, least in LEAST_F1[name].items():
        gold = list(mxtorch.read_trees(data / "treebanks" / corpus / "dev", skip_malformed=True))
        assert mxtorch.evaluate(gold, english.parse_many(tree.tokens for tree in gold)).f1 >= least
