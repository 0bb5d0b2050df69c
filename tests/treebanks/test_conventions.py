"""Other treebanks' conventions, guesses that must not be made, and the ways in which callers name files."""

import bz2
import gzip
import io
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxtorch import MxtorchError, Tree, read_trees

BELLS = "( (S (NP (NNS Bells)) (VP (VBD rang))) )"
READ = "(TOP (S (NP (NNS Bells)) (VP (VBD rang))))"
CONLL = "1\tBells\t_\tNNS\tNNS\t_\t2\tnsubj\t_\t_\n"


def strings(*paths, **options):
    return [str(tree) for tree in read_trees(*paths, **options)]


@pytest.fixture
def read(tmp_path):
    def run(text, name="trees.mrg", **options):
        (tmp_path / name).write_bytes(text.encode())
        return strings(tmp_path / name, **options)

    return run


@pytest.mark.parametrize(
    "leaves",
    [
        "(NN big$$$) (SYM $$)",
        "(NNP A$$AP) (NNP Ke$$ha)",
        "(CODE make) (CODE ls)",
        "(CODE <div>)",
        "(NN RSQUOs)",
        '(" ") (N-NK a$$b) (" ")',
        "(CD 0) (ID A1)",
    ],
)
def test_stray_tokens_choose_no_dialect(read, caplog, leaves):
    assert read(f"{BELLS}\n( (NP {leaves}))") == [READ, f"(TOP (NP {leaves}))"]
    assert not caplog.messages


def test_psd_needs_an_id_beside_most_trees(read):
    odd = "( (CD 0) (ID A1))"
    assert read(f"{BELLS}\n{BELLS}\n{odd}")[2] == "(TOP (CD 0) (ID A1))"
    assert read("( (NP (N a) (C 0)) (ID A,1))") == ["(TOP (NP (N a)))"]


def test_one_hyphen_is_no_lemma(read):
    assert read("( (NP (N e-mail)) (ID A,1))", "a.psd") == ["(TOP (NP (N e-mail)))"]


def test_a_guess_that_changes_words_is_reported_once(tmp_path, caplog):
    for name in "ab":
        (tmp_path / f"{name}.mrg").write_text(f"( (CODE <begin_{name}>))\n{BELLS}")
    assert strings(tmp_path, dialect="masc") == [READ] * 2 and not caplog.messages
    assert strings(tmp_path) == [READ] * 2
    (message,) = caplog.messages
    assert "a.mrg" in message and "dialect masc" in message and "--dialect ptb" in message


@pytest.mark.parametrize("root", ["(VROOT {})", "( (VROOT {}))", "(Root {})", "(top {})", "(TOP (VROOT {}))"])
def test_roots(read, root):
    assert read(root.format(BELLS[2:-2])) == [READ]


def test_spmrl_features_go(read):
    text = "( (S##_## (NP-SUJ##g=m## (NC##lem=a-b|n=s## four)) (# #) (SYM ##x##)))"
    assert read(text) == ["(TOP (S (NP (NC four)) (# #) (SYM ##x##)))"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(ROOT (S (VP (DT 0=Which) (VB 2=take)) (PRP 1=we)))", "discontinuous"),
        ("(TOP (S (VP (DT 0=Which) (VB 2=take)) (PRP 1=we)))", "discontinuous"),
        ("(S (VP (VB 0) (JJ 2)) (NP 1))\tis John rich", "discontinuous"),
        (f"# text = Bells\n{CONLL}", "CoNLL"),
        ("#BOS 1\nEr\tPPER\t--\tSB\t500\n#EOS 1", "export"),
        ("<corpus>\n<terminals>\n<t word='Er'/>\n</terminals>", "TIGER-XML"),
        ('{"tree": "(NN a)"}', "JSON"),
    ],
)
@pytest.mark.parametrize("skip", [False, True])
def test_other_formats_are_named(read, text, cause, skip):
    with pytest.raises(MxtorchError, match=cause):
        read(text, skip_malformed=skip)


def test_an_equals_sign_in_a_word_is_text(read):
    lines = ["(TOP (X 0=no) (X 1=yes))", "(TOP (X 1=1) (NN is) (X 2=2))"]
    assert read(lines[0]) == lines[:1] and read("\n".join(lines)) == lines


def test_psd_comment_leaves_go(read):
    text = "( (IP (CODING-IP a:b) (NP {COM:left_out}) (N {TEXT:teh}) (N the) (X {x})) (ID A,1))"
    assert read(text, "a.psd") == ["(TOP (IP (N the) (X {x})))"]


@pytest.mark.parametrize(
    "text",
    [
        f"/*\n( (NP (N no)))\n*/\n{BELLS}",
        f"/~*\nBells rang\n(A,1)\n*~/\n{BELLS}",
        f"// note (\n/* a */ /* b */ {BELLS} /* c (\n d */",
        "( (S\n  /* (NP (N no)) */\n  (NP (NNS Bells)) // why (\n  (VP (VBD rang))))",
        f"<DOC>\n<DOCID>X1</DOCID>\n<TITLE>(part 1)</TITLE>\n<S ID=1>\n{BELLS}\n</S>\n</DOC>",
        f'<?xml version="1.0"?>\n<!-- a (b) -->\n<P><S ID=1> {BELLS} </S></P>',
    ],
)
def test_comments_and_markup_are_skipped(read, caplog, text):
    assert read(f"{text}\n{text}") == [READ] * 2
    assert not caplog.messages


@pytest.mark.parametrize("word", ["/*", "*/", "//", "<p>", "</p>", "http://a/*"])
@pytest.mark.parametrize("layout", ["( (X {}) (N a))", "( (X\n  {})\n  (N a))", "(\n(X\n{}\n)\n(N a))"])
def test_words_that_look_like_comments_stay(read, word, layout):
    assert read(layout.format(word)) == [f"(TOP (X {word}) (N a))"]


def test_an_unclosed_comment_is_an_error(read):
    with pytest.raises(MxtorchError, match="line 3: the comment that starts here is never closed"):
        read(f"{READ}\n{BELLS}\n/* note\n{BELLS}", skip_malformed=True)


@pytest.mark.parametrize(
    ("leaf", "named"),
    [
        ("($( -)", "tag '$('"),
        ("($( ()", "tag '$('"),
        ("(PU ()", "word '('"),
        ("(PU ))", "word ')'"),
        ("(N f(x))", "word 'f(x)'"),
    ],
)
def test_a_raw_parenthesis_is_named(read, leaf, named):
    with pytest.raises(MxtorchError) as error:
        read(f"{READ}\n(VROOT (S (N a)\n  {leaf} (N b)))")
    assert f"line 3: the {named} holds a raw parenthesis" in str(error.value)


def test_a_folder_may_hold_other_annotation(tmp_path, caplog):
    files = {"a.mrg": BELLS, "a.conll": CONLL, "a.onf": "Plain sentence:\n(TOP", "a.png": "\0", "b.pos": BELLS}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert strings(tmp_path) == [READ] * 2 and not caplog.messages
    (tmp_path / "dependencies.txt").write_text(CONLL)
    assert strings(tmp_path) == [READ] * 2 and "left out" in caplog.text


def test_ways_to_name_files(tmp_path, monkeypatch):
    path = tmp_path / "a.mrg"
    path.write_text(BELLS)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    with path.open() as file:
        named = [[path], (str(path),), tmp_path.glob("*"), bytes(path), tmp_path / "*.mrg", "~/a.mrg"]
        for source in [*named, file, io.BytesIO(BELLS.encode("utf-16"))]:
            assert strings(source) == [READ]
    (tmp_path / "b.psd.gz").write_bytes(gzip.compress(b"( (NP (N a) (C 0)))"))
    assert strings(tmp_path / "b.psd.gz") == ["(TOP (NP (N a)))"]


@pytest.mark.parametrize(
    ("path", "options", "cause"),
    [
        (None, {}, "not NoneType"),
        ([3], {}, "not int"),
        (Tree("NN", word="a"), {}, "not Tree"),
        (BELLS, {}, "from_string"),
        ("absent*.mrg", {}, "no such file"),
        ("a", {"dialect": ["masc"]}, "unknown dialect"),
        ("a", {"encoding": 8}, "unknown encoding"),
    ],
)
def test_wrong_arguments(path, options, cause):
    with pytest.raises(MxtorchError, match=cause):
        strings(path, **options)


def test_function_tags_are_kept_without_indices(read):
    text = (
        "( (S-1 (NP-SBJ-SBJ=2 (N-D a)) (PP-LOC-PRD-TPC-3 (P b)) (NP-OB1=1-2 (N c)) (NP=4 (N d)) (NP-TMP (-NONE- *))))"
    )
    expected = ["(TOP (S (NP-SBJ (N-D a)) (PP-LOC-PRD-TPC (P b)) (NP-OB1 (N c)) (NP (N d))))"]
    assert read(text, functions=True) == read(expected[0], functions=True) == expected
    assert read(text) == read(expected[0])
    psd = "( (IP-MAT=1 (NP-SBJ;*x* (N a))) (ID A,1))"
    assert read(psd, "a.psd", functions=True) == ["(TOP (IP-MAT (NP-SBJ (N a))))"]


@pytest.mark.parametrize(("suffix", "compress"), [("bz2", bz2.compress), ("xz", lzma.compress)])
def test_compressed_files_keep_their_kind(tmp_path, suffix, compress):
    (tmp_path / f"a.psd.{suffix}").write_bytes(compress(b"( (NP (N a) (C 0)))"))
    assert strings(tmp_path) == ["(TOP (NP (N a)))"]


@given(
    st.recursive(
        st.sampled_from(["(N a)", "(N-D a-b)", "(-NONE- *)", "(N##x## a)", "(X -LRB-)", "(TOP a)", "(N 1-2)"]),
        lambda below: st.builds(
            "({}{}{})".format,
            st.sampled_from(["S", "NP-SBJ", "NP=1", "VROOT", "top", "S##x##", ""]),
            st.sampled_from(["", " ", "\t"]),
            below | below.map("(S (N a) {})".format),
        ),
    ),
    st.booleans(),
)
def test_a_line_under_top_is_normalised_like_any_other(text, functions):
    expected = strings(io.StringIO(f" (TOP {text})"), functions=functions)
    assert strings(io.StringIO(f"(TOP {text})"), functions=functions) == expected
