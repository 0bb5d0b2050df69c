import gc
import pickle
import shutil
import weakref

import pytest
from msgspec import msgpack

from mxtorch import MxtorchError, Parser
from mxtorch.core.flat import FlatParses
from mxtorch.core.parse import Analysis

spacy = pytest.importorskip("spacy")
Doc, DocBin = spacy.tokens.Doc, spacy.tokens.DocBin

TEXT = "\n The dog saw\na cat.  She sleeps (often).\n\n"


def pipeline(model, *before, **config):
    nlp = spacy.blank("en")
    for name in before:
        nlp.add_pipe(name)
    nlp.add_pipe("mxtorch", config={"model": str(model), "device": "cpu", **config})
    return nlp


@pytest.fixture(scope="module")
def nlp(model):
    return pipeline(model, "sentencizer")


def strings(doc):
    return [sentence._.parse_string for sentence in doc.sents]


def texts(spans):
    return [span.text for span in spans]


@pytest.fixture
def parsed_as(nlp, parser, monkeypatch):
    """Makes a document of one sentence, for which the system finds the given analysis."""

    def parse(words, tags, brackets):
        monkeypatch.setattr(
            parser._system, "parse_flat", lambda *_: FlatParses.of([[Analysis(tags.split(), brackets, 0.0)]])
        )
        monkeypatch.setattr(nlp.get_pipe("mxtorch"), "_parser", parser)
        return nlp(Doc(nlp.vocab, words, sent_starts=[True] + [False] * (len(words) - 1)))

    return parse


def test_the_attributes_mean_what_they_do_in_benepar(parsed_as):
    brackets = [("S", 0, 4), ("NP", 0, 1), ("VP", 1, 4), ("S", 2, 4), ("VP", 2, 4), ("VP", 3, 4)]
    doc = parsed_as(["We", "want", "to", "go"], "PRP VBP TO VB", brackets)
    (sentence,) = doc.sents
    assert sentence._.parse_string == "(S (NP (PRP We)) (VP (VBP want) (S (VP (TO to) (VP (VB go))))))"
    assert (sentence._.labels, sentence._.parent) == (("S",), None)
    assert texts(sentence._.children) == ["We", "want to go"]
    assert texts(sentence._.constituents) == ["We want to go", "We", "want to go", "want", "to go", "to", "go"]
    assert (doc[2:]._.labels, doc[2:]._.parent) == (("S", "VP"), doc[1:])
    assert [token._.labels for token in doc] == [("NP",), (), (), ("VP",)]
    assert [token._.parse_string for token in doc[:2]] == ["(NP (PRP We))", "(VBP want)"]
    assert [token._.parent for token in doc] == [sentence, doc[1:], doc[2:], doc[2:]]
    assert list(doc[:1]._.children) == []
    with pytest.raises(MxtorchError, match="'We want' is not a constituent"):
        _ = doc[:2]._.labels


def test_white_space_is_in_no_tree(parsed_as):
    doc = parsed_as(["\n", "big", "\t", "dogs", "bark", "\n"], "JJ NNS VBP", [("S", 0, 3), ("NP", 0, 2)])
    (sentence,) = doc.sents
    assert sentence._.parse_string == doc[1:5]._.parse_string == "(S (NP (JJ big) (NNS dogs)) (VBP bark))"
    assert list(sentence._.constituents) == [sentence, doc[1:4], doc[1:2], doc[3:4], doc[4:5]]
    assert doc[4]._.parent == sentence
    assert (doc[2]._.labels, doc[2]._.parse_string, doc[2]._.parent) == ((), "", None)


def test_the_root_is_named_when_nothing_else_spans_the_sentence(parsed_as):
    (sentence,) = parsed_as(["Yes", "!"], "UH .", [("INTJ", 0, 1)]).sents
    assert (sentence._.labels, sentence._.parse_string) == (("TOP",), "(TOP (INTJ (UH Yes)) (. !))")


def test_a_deep_tree(parsed_as):
    doc = parsed_as(["a"] * 2000, "DT " * 2000, [("S", start, 2000) for start in range(1999)])
    assert len(list(doc[:]._.constituents)) == 3999
    assert doc[-1]._.parent == doc[-2:]


def test_the_trees_are_the_parsers_and_spacys_tags_stay(nlp, parser):
    doc = nlp.make_doc(TEXT)
    doc[1].tag_ = "MINE"
    doc = nlp(doc)
    sentences = [["The", "dog", "saw", "a", "cat", "."], ["She", "sleeps", "(", "often", ")", "."]]
    assert [f"(TOP {each})" for each in strings(doc) if each] == [str(each) for each in parser.parse_many(sentences)]
    assert [token.tag_ for token in doc if token.tag_] == ["MINE"]


def test_pipe_parses_documents_together(nlp, monkeypatch):
    inputs = [TEXT, "", " \n", "Go", "It rains. It pours."]
    expected = [strings(nlp(text)) for text in inputs]
    assert expected[1:3] == [[], [""]]
    calls, parse_many = [], Parser.parse_many
    monkeypatch.setattr(Parser, "parse_many", lambda *args, **options: calls.append(1) or parse_many(*args, **options))
    assert [strings(doc) for doc in nlp.pipe(inputs, batch_size=3)] == expected
    assert len(calls) == 2


def test_pipe_in_several_processes(nlp):
    inputs = [TEXT, "Go", "It rains. It pours."]
    assert [strings(doc) for doc in nlp.pipe(inputs, n_process=2, batch_size=1)] == [*map(strings, nlp.pipe(inputs))]


def test_the_error_handler_gets_only_the_document_at_fault(model):
    nlp, refused = pipeline(model), []
    nlp.set_error_handler(lambda name, component, docs, error: refused.extend(docs))
    assert texts(nlp.pipe(["It rains.", "x" * 200_000, "It pours."])) == ["It rains.", "It pours."]
    assert [len(doc.text) for doc in refused] == [200_000]


def test_sentences_are_found_if_the_pipeline_has_not(nlp, model):
    assert strings(pipeline(model)(TEXT)) == strings(nlp(TEXT))


@pytest.mark.parametrize("text", [TEXT, ""])
def test_documents_survive_saving_and_copying(nlp, tmp_path, text):
    doc = nlp(text)
    expected = strings(doc)
    doc.to_disk(tmp_path / "doc")
    copies = [
        Doc(spacy.Vocab()).from_disk(tmp_path / "doc"),
        *DocBin().from_bytes(DocBin(docs=[doc]).to_bytes()).get_docs(spacy.blank("en").vocab),
        doc.copy(),
    ]
    assert [strings(copy) for copy in copies] == [expected] * 3


def test_documents_survive_pickling_and_joining(nlp):
    docs = [nlp(TEXT), nlp("It rains.")]
    assert strings(pickle.loads(pickle.dumps(docs[0]))) == strings(docs[0])
    assert strings(Doc.from_docs(docs)) == strings(docs[0]) + strings(docs[1])


def test_a_document_that_was_read_is_freed(nlp):
    doc = nlp(TEXT)
    assert strings(doc)
    reference = weakref.ref(doc)
    del doc
    gc.collect()
    assert reference() is None


def test_a_saved_pipeline_holds_its_model(nlp, model, tmp_path):
    pipeline(shutil.copytree(model, tmp_path / "model"), "sentencizer").to_disk(tmp_path / "pipeline")
    shutil.rmtree(tmp_path / "model")
    loaded = spacy.load(tmp_path / "pipeline")
    assert strings(loaded(TEXT)) == strings(nlp(TEXT))
    assert strings(pickle.loads(pickle.dumps(loaded.get_pipe("mxtorch")))(nlp.make_doc(TEXT))) == strings(nlp(TEXT))


def test_a_pipelines_bytes_hold_its_model(nlp, parser, tmp_path):
    restored = pipeline(tmp_path / "nowhere", "sentencizer").from_bytes(nlp.to_bytes())
    component = restored.get_pipe("mxtorch")
    assert strings(restored(TEXT)) == strings(nlp(TEXT))
    assert strings(pickle.loads(pickle.dumps(component))(nlp.make_doc(TEXT))) == strings(nlp(TEXT))
    assert component.to_bytes() == nlp.get_pipe("mxtorch").to_bytes()


def test_bytes_without_a_model_leave_the_configured_one(nlp, model):
    """Release 0.1 wrote such bytes."""
    restored = pipeline(model, "sentencizer").from_bytes(nlp.to_bytes(exclude=["mxtorch"]))
    assert strings(restored(TEXT)) == strings(nlp(TEXT))


def test_bad_bytes_are_refused(nlp, model):
    whole = nlp.get_pipe("mxtorch").to_bytes()
    for data in (b"", whole[:1000], msgpack.encode([1]), msgpack.encode({"../model.json": b"{}"})):
        with pytest.raises(MxtorchError, match="not an mxtorch component"):
            pipeline(model).get_pipe("mxtorch").from_bytes(data)


@pytest.mark.parametrize("copy_user_data", [False, True])
def test_a_sentence_as_a_document_keeps_its_parse(nlp, copy_user_data):
    doc = nlp(TEXT + "Go")
    parts = [sentence.as_doc(copy_user_data=copy_user_data) for sentence in doc.sents]
    assert [each for part in parts for each in strings(part)] == strings(doc)
    assert texts(parts[1][:]._.constituents) == texts(list(doc.sents)[1]._.constituents)
    assert (
        strings(doc[:].as_doc()[:].as_doc()) == strings(Doc.from_docs(parts, ensure_whitespace=False)) == strings(doc)
    )
    with pytest.raises(MxtorchError, match="not parsed"):
        strings(doc[1:3].as_doc())


@pytest.mark.filterwarnings("error")
def test_noun_chunks_and_saving_are_as_without_the_component(nlp):
    doc = nlp.make_doc("The dog barked.")
    doc.noun_chunks_iterator = lambda part: [(0, 2, part.vocab.strings.add("NP"))]
    assert texts(nlp(nlp(doc)).noun_chunks) == ["The dog"]
    assert doc.to_bytes()
    with pytest.raises(NotImplementedError, match="E894"):
        list(nlp(Doc(spacy.Vocab(), ["Go"])).noun_chunks)


def test_an_unpickled_component_brings_its_attributes(nlp):
    expected, pickled = strings(nlp(TEXT)), pickle.dumps(nlp.get_pipe("mxtorch"))
    spacy.tokens.Span.remove_extension("parse_string")
    assert strings(pickle.loads(pickled)(nlp.make_doc(TEXT))) == expected


def test_changed_tokens_need_a_new_parse(nlp):
    doc = nlp("New York sleeps.")
    assert "New_York" not in strings(doc)[0]
    with doc.retokenize() as retokenizer:
        retokenizer.merge(doc[:2])
    with pytest.raises(MxtorchError, match="tokens changed"):
        strings(doc)
    assert "New_York" in strings(nlp(doc))[0]


def test_mistakes_are_named(nlp, model):
    with pytest.raises(MxtorchError, match="not parsed"):
        _ = nlp.make_doc("It rains.")[0]._.labels
    with pytest.raises(MxtorchError, match="no search 'slow'"):
        list(pipeline(model, search="slow").pipe(["It rains."]))


def test_spacy_finds_the_factory_without_loading_the_parser(python):
    code = """
import sys
sys.modules["torch"] = None  # or spaCy itself would import it
import spacy
nlp = spacy.blank("xx")
assert not spacy.tokens.Span.has_extension("labels")
nlp.add_pipe("mxtorch")
assert spacy.tokens.Span.has_extension("labels") and "mxtorch.core" not in sys.modules
"""
    result = python("-c", code)
    assert result.returncode == 0, result.stderr


def test_function_tags_are_in_the_labels_and_survive_saving(tmp_path):
    nlp = pipeline("english-sparse", functions=True)
    nlp.to_disk(tmp_path)
    for each in (nlp, spacy.load(tmp_path), pickle.loads(pickle.dumps(nlp))):
        doc = each("The dog chased the cat.")
        assert (doc[:2]._.labels, doc[3:5]._.labels) == (("NP-SBJ",), ("NP",))
    assert "(NP-SBJ (DT The)" in strings(doc)[0]


def test_no_bracket_crosses_an_entity(model):
    def brackets(nlp):
        doc = nlp.make_doc("\n The dog saw\na cat. She sleeps.")
        # One runs over a line break, and one over the end of a sentence.
        doc.ents = [spacy.tokens.Span(doc, *extent, "X") for extent in [(2, 6), (6, 9)]]
        return {(span.start, span.end) for span in nlp(doc).spans["mxtorch_phrases"]}

    def crossing(spans):
        return [
            (i, j) for i, j in spans for start, end in [(2, 6), (6, 8)] if i < start < j < end or start < i < end < j
        ]

    kept = pickle.loads(pickle.dumps(pipeline(model, "sentencizer", keep_entities=True)))
    assert crossing(brackets(pipeline(model, "sentencizer"))) and not crossing(brackets(kept))
    assert strings(kept(TEXT)) == strings(pipeline(model, "sentencizer")(TEXT))
