import gzip
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxtorch
from mxtorch.errors import MxtorchError
from mxtorch.treebanks.reader import parse_tree, read_trees
from mxtorch.trees.brackets import MAX_DEPTH, read_raw
from mxtorch.trees.normalise import normalise
from mxtorch.trees.tree import Tree

GOOD = "(TOP (S (NP (NNS dogs)) (VP (VBP bark))))"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")

    def run(text, name="trees.txt", **options):
        (folder / name).write_bytes(text.encode())
        return [str(tree) for tree in read_trees(folder / name, **options)]

    return run


@pytest.mark.parametrize(
    "text",
    [
        GOOD,
        "(S (NP (NNS dogs)) (VP (VBP bark)))",
        "((S(NP(NNS dogs))(VP(VBP bark))))",
        "(S1 (S (NP-SBJ=2 (NNS dogs)) (VP (VBP bark) (NP (NP (-NONE- *T*-1))))))",
        "( (ROOT (S (NP (NNS dogs)) (VP (VBP bark)))))",
        "( (S\r\n\xa0\xa0(NP-SBJ-1 (NNS dogs)\xa0)\r\n\t(VP (VBP bark) )\r\n))\r\n",
        "(\n(S\n(NP\n(NNS\ndogs)\n)\n\n(VP (VBP bark))))",
        f"*x* a banner *x*\n# id = 1 (of 2\n<S ID=1>\n{GOOD}\n</S>",
        "( (S ( (NP (NNS dogs))) (VP (VBP bark))))",
    ],
)
def test_spellings_of_one_tree(read, text):
    assert str(parse_tree(text)) == GOOD
    assert read(f"{text}\n{text}") == [GOOD, GOOD]


@pytest.mark.parametrize(
    "text",
    ["(TOP (UH hi))", "(TOP (NP (NN a)) (. .))", "(TOP (NP (NP (NN a))))", "(TOP (TOP top))", "(TOP (N-D a-b) (C 0))"],
)
def test_normal_trees_stay_as_they_are(read, text):
    assert read(text) == [text]


def test_only_parentheses_are_unescaped():
    tree = parse_tree(r"(X (-LRB- -LRB-) (NN f-LRB-x-RRB-) (-LRB- -LCB-) (CD 1\/2) (`` ``)" + " (NN a\u200ab))")
    assert tree.tokens == ["(", "f(x)", "-LCB-", r"1\/2", "``", "a\u200ab"]
    assert tree.tags[0] == "-LRB-"


WORDS = st.sampled_from(["*", "0", "-NONE-", "RSQUOs", "a$$b", "*T*-1", "a-b", "(", ":-)", "#", "<p>"]) | st.text(
    st.characters(codec="utf-8", exclude_categories=["Z", "Cc"]), min_size=1
)
LEAVES = st.builds(Tree, st.sampled_from(["NN", "N-D", "-LRB-", "CODE", "SU", "ID", '"', "CC-1"]), word=WORDS)
NODES = st.recursive(
    LEAVES, lambda below: st.builds(Tree, st.sampled_from(["S", "NP"]), st.lists(below, min_size=1, max_size=3))
)
PARSES = st.builds(Tree, st.just("TOP"), st.lists(NODES, min_size=1, max_size=3))


@given(st.lists(PARSES, max_size=3), st.sampled_from([None, "ptb", "masc", "psd"]))
def test_what_a_parser_writes_reads_back_in_any_dialect(read, trees, dialect):
    lines = [str(tree) for tree in trees]
    assert read("\n".join(lines), dialect=dialect) == lines
    assert [parse_tree(line) for line in lines] == trees


@given(
    st.recursive(
        LEAVES | st.just(Tree("-NONE-", word="*")),
        lambda below: st.builds(Tree, st.sampled_from(["NP-SBJ-1", "TOP", "ROOT=2"]), st.lists(below, max_size=3)),
    )
)
def test_normalising_keeps_the_words_and_is_idempotent(raw):
    tree = normalise(raw)
    assert (tree.tags if tree else []) == [tag for tag in raw.tags if tag != "-NONE-"]
    assert tree is None or (tree.label == "TOP" and normalise(tree) == tree)


@pytest.mark.parametrize("dialect", ["ptb", "masc", "psd"])
def test_depth_meets_no_recursion_limit(read, dialect):
    text = "(S " * 5000 + "(NN a)" + ")" * 5000
    assert read(text, dialect=dialect) == [f"(TOP {text})"]


def test_a_tree_past_the_depth_limit_is_malformed(read):
    text = f"{GOOD}\n" + "(S " * (MAX_DEPTH + 1) + "(NN a)" + ")" * (MAX_DEPTH + 1)
    with pytest.raises(MxtorchError, match="line 2: the tree is over 100,000 phrases deep"):
        read(text)
    assert read(text, skip_malformed=True) == [GOOD]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ("( (S (NP (NN a))\n  (VP (VB b)))", "line 2: the tree that starts here is never closed"),
        ("(S (NP (NN a)", "line 2: the tree that starts here is never closed"),
        ("( (S (NP (NN a)))\n  (VP (VB b)))\n  (. .)))", "line 4: a ')' that closes nothing"),
        ("( (S\n  (NP -NONE- *)))", "line 3: '-NONE-' is not the one word"),
        ("( (S (NP (DT a) b)))", "line 2: 'b' is not the one word"),
        ("( (S (NP) (VB b)))", "line 2: '(NP)' is empty"),
        ("(())", "line 2: '()' is empty"),
        ("( (S ((DT a) (NN b))))", "line 2: the phrase that ends here has no label"),
        ("plain text", "line 2: 'plain' is outside any tree"),
    ],
)
def test_a_malformed_tree_is_named_and_costs_no_other(read, caplog, bad, message):
    text = f"{GOOD}\n{bad}\n{GOOD}\n{bad}\n(S (NP (NNS dogs)) (VP (VBP bark)))"
    with pytest.raises(MxtorchError, match="--skip-malformed") as error:
        read(text)
    assert f"trees.txt, {message}" in str(error.value)
    assert read(text, skip_malformed=True) == [GOOD] * 3
    assert message in caplog.messages[0]
    assert caplog.messages[2:] == ["skipped 2 malformed trees"]


@pytest.mark.parametrize("text", ["", GOOD + GOOD, "(S (-NONE- *))", "(S"])
def test_parse_tree_wants_one_tree(text):
    with pytest.raises(MxtorchError):
        parse_tree(text)


def test_raw_trees_are_as_spelled(tmp_path):
    (tmp_path / "a").write_text("( (NP-SBJ (-NONE- *) (-LRB- -LRB-)))")
    leaves = [Tree("-NONE-", word="*"), Tree("-LRB-", word="-LRB-")]
    assert list(read_raw(tmp_path / "a")) == [Tree("", [Tree("NP-SBJ", leaves)])]


def test_folders_are_read_in_order_without_their_paperwork(tmp_path):
    for name in ["01/wsj_0100.mrg", "00/wsj_0002.MRG", "00/wsj_0001.mrg", "license-plates.mrg", "train"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"\n( (NN {name}) )\n")
    for name in ["README", "00/readme.1st", "LICENSE.txt", "MERGE.LOG", "notes.md", ".DS_Store", "train~"]:
        (tmp_path / name).write_text("not (trees")
    (tmp_path / "z.mrg.gz").write_bytes(gzip.compress(b"(NN z)"))
    (tmp_path / "00/loop").symlink_to(tmp_path)
    words = [tree.tokens[0] for tree in read_trees(tmp_path)]
    assert words == ["00/wsj_0001.mrg", "00/wsj_0002.MRG", "01/wsj_0100.mrg", "license-plates.mrg", "train", "z"]


def test_a_folder_with_no_trees_is_an_error(tmp_path):
    (tmp_path / "empty.mrg").touch()
    with pytest.raises(MxtorchError, match="no trees in this folder"):
        list(read_trees(tmp_path))


def test_unknown_dialect(read):
    with pytest.raises(MxtorchError, match="did you mean 'masc'"):
        read(GOOD, dialect="mask")


def test_masc(read):
    text = """( (CODE <TURN>))
( (S (" ") (NP (NNP Al) (POS RSQUOs)) (" ") (CODE <bracket>) (CC-1 and$$or) (CODE -RRB-) (X (CODE {COM:x})) (SU /)))
( (S (UH Bye) (" ")))"""
    assert read(text) == [
        """(TOP (S (`` ") (NP (NNP Al) (POS 's)) ('' ") (-LRB- [) (CC and/or) (-RRB- -RRB-)))""",
        """(TOP (S (UH Bye) ('' ")))""",
    ]
    assert "(POS RSQUOs)" in read(text, dialect="ptb")[1]


@pytest.mark.parametrize(
    ("word", "expected"), [("RSQUOs", "'s"), ("http:$$$$a", "http://a"), ("A$$AP", "A$$AP"), ("$$$", "$$$")]
)
def test_masc_is_told_without_code_leaves(read, word, expected):
    assert read(f"( (XX {word}))\n" * 2) == [f"(TOP (XX {expected}))"] * 2


def test_psd_with_lemmas(read):
    text = """( (IP-MAT (CODE {COM:x}) (NP-SBJ *pro*) (CONJ-1 en-en) (NP-OB1 (N-A a<dash/>ið-a) (NUM-N 0-0)) (, -)
        (CP-REL (WNP-1 0) (C 0) (NP *T*-1)) (. .-.)) (ID TEXT,.1))"""
    assert read(text) == ["(TOP (IP (CONJ en) (NP (N-A a-ið) (NUM-N 0)) (, -) (. .)))"]


def test_psd_without_lemmas(read):
    text = "( (IP-MAT (NP;*SBJ* (N e-mail) (NUM 0)) (NP-OB1 *を*) (VB 読む)))"
    assert read(text, "a.psd") == read(text, dialect="psd") == ["(TOP (IP (NP (N e-mail) (NUM 0)) (VB 読む)))"]


def test_the_examples_are_normal_and_distinct():
    folder = Path(mxtorch.__file__).with_name("examples")
    lines = [line for name in ("dev.ptb", "train.ptb") for line in (folder / name).read_text().splitlines()]
    assert [str(tree) for tree in read_trees(folder)] == lines
    assert len(set(lines)) == 135


def test_craft_dev_agrees_with_the_conformance_gold(data):
    gold = (data / "conformance/opennlp/craft-dev.gold").read_text(encoding="utf-8").splitlines()
    assert [str(tree) for tree in read_trees(data / "treebanks/craft/dev")] == gold


@pytest.mark.parametrize(
    ("folder", "trees", "words"),
    [
        ("craft/train", 18_951, 493_380),
        ("gum", 2_691, 56_095),
        ("masc/train", 29_377, 483_721),
        ("masc/dev", 2_321, 40_114),
        ("icepahc/dev", 1_845, 22_844),
        ("keyaki", 1_153, 19_519),
    ],
)
def test_published_treebanks(data, folder, trees, words):
    read = read_trees(data / "treebanks" / folder, skip_malformed=folder == "masc/dev")
    lengths = [len(tree.tokens) for tree in read]
    assert (len(lengths), sum(lengths)) == (trees, words)
