import copy
import gc
import hashlib
import os
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import mxtorch
from mxtorch import MxtorchError, api
from mxtorch.core import handle
from mxtorch.core.parse import Analysis
from mxtorch.parsers import SYSTEMS, SystemType
from mxtorch.runtime.devices import choose_device
from mxtorch.runtime.storage import ModelState

SENTENCE = "The dog chased the cat."


@pytest.fixture
def elsewhere(monkeypatch):
    """Unpickles as a process would that has opened no model yet."""

    def loads(pickled):
        monkeypatch.setattr(handle, "_alive", type(handle._alive)())
        return pickle.loads(pickled)

    return loads


def test_a_loaded_parser_pickles_as_its_folder_from_any_directory(parser, model, elsewhere, monkeypatch):
    monkeypatch.chdir(model.parent)
    pickled = pickle.dumps(mxtorch.load(model.name))
    monkeypatch.chdir(model)
    assert len(pickled) < 500
    assert str(elsewhere(pickled).parse(SENTENCE)) == str(parser.parse(SENTENCE))


def test_a_bundled_model_pickles_as_its_name(model, elsewhere, monkeypatch, tmp_path):
    monkeypatch.setattr(api, "bundled_models", lambda: {"tiny": model})
    pickled = pickle.dumps(mxtorch.load("tiny"))
    another_install = shutil.copytree(model, tmp_path / "tiny")
    monkeypatch.setattr(api, "bundled_models", lambda: {"tiny": another_install})
    assert str(model.parent).encode() not in pickled
    assert elsewhere(pickled).parse(SENTENCE).tokens[1] == "dog"


def test_a_trained_parser_pickles_as_its_bytes(parser, elsewhere):
    pickled = pickle.dumps(parser)
    found, expected = elsewhere(pickled).parse(SENTENCE), parser.parse(SENTENCE)
    assert (str(found), found.log_prob) == (str(expected), expected.log_prob)
    assert pickle.dumps(elsewhere(pickled)) == pickled == pickle.dumps(copy.deepcopy(parser))


class Labelling:
    searches, tags = ("default",), ("NN",)

    def __init__(self, label):
        self.label = label

    def batch_words(self, options):
        return 10

    def parse(self, sentences, tags, options):
        return [[Analysis(["NN"] * len(each), [(self.label, 0, len(each))], None)] for each in sentences]

    def store(self):
        return ModelState({"system": "labelling", "label": self.label}, {})


def test_any_system_pickles_through_what_it_stores(train_trees, elsewhere, monkeypatch):
    entry = SystemType(lambda *_: None, lambda _: Labelling("X"), lambda each, _: Labelling(each.description["label"]))
    monkeypatch.setitem(SYSTEMS, "labelling", entry)
    pickled = pickle.dumps(mxtorch.train({"system": "labelling"}, train_trees))
    assert str(elsewhere(pickled).parse("a")) == "(TOP (X (NN a)))"


@pytest.mark.parametrize("change", ["retrained", "deleted"])
def test_a_changed_folder_is_refused(model, train_trees, elsewhere, tmp_path, change):
    folder = shutil.copytree(model, tmp_path / "model")
    pickled = pickle.dumps(mxtorch.load(folder))
    if change == "deleted":
        shutil.rmtree(folder)
    else:
        mxtorch.train("paper", train_trees, overrides={"training.iterations": 1}).save(folder)
        assert pickle.dumps(mxtorch.load(folder)) != pickled
    unpickled = elsewhere(pickled)
    with pytest.raises(MxtorchError, match=f"{folder}: the model has changed or gone"):
        unpickled.parse(SENTENCE)


def test_a_process_opens_a_model_once(model, elsewhere, monkeypatch):
    pickled, opened, open_system = pickle.dumps(mxtorch.load(model)), [], api.open_system
    monkeypatch.setattr(api, "open_system", lambda *arguments: opened.append(1) or open_system(*arguments))
    elsewhere(pickled)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: pickle.loads(pickled).parse(SENTENCE), range(8)))
    pickle.loads(pickled).parse(SENTENCE)
    assert len(opened) == 1


OTHER_PROCESS = """
import hashlib, multiprocessing, pickle, sys, torch, mxtorch
parser = mxtorch.load(sys.argv[1])
parser.parse("Use changes nothing.")
print(hashlib.sha256(pickle.dumps(parser)).hexdigest())

def work(_):
    print(len(parser.parse("It rained.").tokens), int(torch.ones(1 << 20).sum()), flush=True)

torch.set_num_threads(2)
torch.ones(1 << 20).sum()  # starts the threads that a forked child lacks
sys.stdout.flush()
child = multiprocessing.get_context("fork").Process(target=work, args=[0], daemon=True)
child.start()
child.join(30)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_another_process_has_the_same_pickle_and_may_fork_after_using_threads(model, python):
    result = python("-c", OTHER_PROCESS, model, PYTHONHASHSEED="7")
    digest = hashlib.sha256(pickle.dumps(mxtorch.load(model))).hexdigest()
    assert result.stdout.split() == [digest, "3", str(1 << 20)], result.stderr


def test_threads_share_a_parser_from_its_first_use(parser, model, dev_trees):
    fresh, sentences = mxtorch.load(model), [tree.tokens for tree in dev_trees]

    def parse(parser, start):
        return [(str(each), each.log_prob) for each in parser.parse_many(sentences[start:], beam=start + 1)]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            found = list(threads.map(parse, [fresh] * 8, range(8)))
    finally:
        sys.setswitchinterval(interval)
    assert found == [parse(parser, start) for start in range(8)]
    assert gc.isenabled()


@pytest.fixture
def gpu(monkeypatch):
    """A machine with a GPU, on which models really stay on the CPU. `fork()` makes this process like a forked one."""

    class Machine:
        def __init__(self):
            self.opened = []

        def choose(self, device):
            self.opened.append(choose_device(device).type)
            return torch.device("cpu")

        def fork(self):
            monkeypatch.setattr(os, "getpid", lambda: -1)
            monkeypatch.setattr(torch.cuda, "_is_in_bad_fork", lambda: True)

    machine = Machine()
    monkeypatch.setattr(handle, "_alive", type(handle._alive)())
    monkeypatch.setattr(handle, "_process", os.getpid())
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(api, "choose_device", machine.choose)
    return machine


@pytest.mark.parametrize("arrives", [lambda parser: parser, lambda parser: pickle.loads(pickle.dumps(parser))])
@pytest.mark.parametrize(("device", "opened"), [(None, ["cuda", "cpu"]), ("cpu", ["cpu"])])
def test_a_fork_shares_its_parents_model_unless_that_is_on_a_gpu(gpu, model, arrives, device, opened):
    parser = mxtorch.load(model, device=device)
    expected = str(parser.parse(SENTENCE))
    gpu.fork()
    assert [str(arrives(parser).parse(SENTENCE)) for _ in range(2)] == [expected] * 2
    assert gpu.opened == opened


def test_a_fork_that_cannot_reach_its_model_says_to_spawn(gpu, model, parser):
    named, trained = mxtorch.load(model, device="cuda"), mxtorch.Parser(handle.Handle(parser._system, api._reopen))
    gpu.fork()
    for each in (named, trained):
        with pytest.raises(MxtorchError, match="spawn"):
            each.parse(SENTENCE)
