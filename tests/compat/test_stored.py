"""Pickles, unfinished training runs and spaCy's files from release 0.1.0 open whole."""

import pickle
import shutil
from pathlib import Path

import pytest

import mxtorch
from tests.compat import released
from tests.compat.released import RELEASED

PICKLES, CHECKPOINTS, SPACY = map(released.recorded, ["pickles", "checkpoints", "spacy"])
CLASSES = {"parser": "Parser", "parse": "Parse", "span": "Span", "tree": "Tree", "scores": "Scores"}


@pytest.mark.parametrize("name", PICKLES)
def test_a_pickle_opens_and_can_be_pickled_again(name):
    """One that names a bundled model opens whichever model has that name today."""
    opened = pickle.loads((RELEASED / "pickles" / f"{name}.pickle").read_bytes())
    if kind := CLASSES.get(name.split("-")[0]):
        assert isinstance(opened, getattr(mxtorch, kind))
    for each in (opened, pickle.loads(pickle.dumps(opened))):
        released.assert_holds(released.PICKLES[name](each), PICKLES[name])


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("config", CHECKPOINTS)
def test_an_unfinished_run_resumes_to_the_same_result(config, cli):
    released.skip_without_extras(config)
    shutil.copytree(RELEASED / "checkpoints" / config, "out.checkpoint")
    # A run that overlooked the checkpoint would end alike, but would not refuse other trees.
    assert cli(*released.training_command(config, "dev.ptb"), "--resume")[0] == 2
    status, _, err = cli(*released.training_command(config), "--resume")
    assert status == 0, err
    assert not Path("out.checkpoint").exists()
    trees = list(mxtorch.read_trees("few.ptb"))[:6]
    released.assert_holds(released.describe_training(mxtorch.load("out", device="cpu"), trees), CHECKPOINTS[config])


@pytest.fixture
def spacy():
    return pytest.importorskip("spacy")


def test_a_stored_document_keeps_its_parses(spacy):
    from mxtorch.integrations.spacy import register_attributes

    register_attributes()
    [doc] = spacy.tokens.DocBin().from_disk(RELEASED / "spacy" / "docs.spacy").get_docs(spacy.Vocab())
    released.assert_holds(released.describe_doc(doc), SPACY["doc"])


def test_a_stored_pipeline_parses_as_before(spacy):
    nlp = spacy.load(RELEASED / "spacy" / "pipeline")
    for doc in (nlp(SPACY["text"]), *nlp.pipe([SPACY["text"]])):
        released.assert_holds(released.describe_doc(doc), SPACY["doc"])


@pytest.mark.usefixtures("inputs")
def test_a_pickled_component_parses_as_before(spacy):
    shutil.copytree(released.MODELS / "calibrated" / "model", "calibrated")
    component = pickle.loads((RELEASED / "spacy" / "component.pickle").read_bytes())
    released.assert_holds(released.describe_doc(component(spacy.blank("xx")(SPACY["text"]))), SPACY["doc"])
