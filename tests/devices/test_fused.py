"""The Triton kernels with no GPU: run by Triton's interpreter, and compiled for NVIDIA's architectures."""

import logging
from importlib import import_module

import msgspec
import pytest
import torch

import mxtorch
from benchmarks.counting import Operations, counted_steps, interpreted
from mxtorch.core.constraints import check_constraints
from mxtorch.core.system import Options
from mxtorch.parsers.ratnaparkhi import model as engine
from mxtorch.parsers.ratnaparkhi.fused import search as fused

pytestmark = [
    pytest.mark.skipif(not fused.has_kernels(torch.device("cuda")), reason="Triton is absent, or torch is too old"),
    pytest.mark.skipif(torch.cuda.is_available(), reason="test_cuda.py runs the kernels on the GPU"),
]

SENTENCES = [["The", "old", "dog", ",", "Zq-9", ",", "barked"], ["Go"], ["Rain", "fell", "."]]


def torch_engine(name):
    system = mxtorch.load(name, device="cpu")._system
    system.compiled = False
    return system


@pytest.fixture(scope="module")
def sparse(model):
    return torch_engine(model)


@pytest.fixture(scope="module")
def dense():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MXTORCH_KERNELS", "0")
        system = torch_engine("english")
    presets = system.settings.search
    presets["alone"] = msgspec.structs.replace(presets["fast"], predicates=False)
    return system


@pytest.fixture
def kernels():
    return import_module("mxtorch.parsers.ratnaparkhi.fused.kernels")


def parse(system, search="fast", nbest=1, sentences=SENTENCES, constraints=None):
    found = system.parse(sentences, [None] * len(sentences), Options(search, nbest=nbest), constraints)
    return [(each.tags, each.brackets, pytest.approx(each.log_prob, abs=1e-4)) for own in found for each in own]


def assert_agrees(system, *arguments, **options):
    """The guard compares every launch of a batch so small, and the interpreter checks every address."""
    expected = parse(system, *arguments, **options)
    with interpreted() as guard:
        assert parse(system, *arguments, **options) == [(*each[:2], each[2].expected) for each in expected]
    assert guard.failure is None
    assert sum(len(sizes) for sizes in guard._checked[system.tables].values()) > 10


def test_the_kernels_give_torchs_parses(sparse):
    assert_agrees(sparse)
    assert_agrees(sparse, "paper", 3, sentences=SENTENCES[1:])


def test_they_keep_to_constraints(sparse):
    spans = check_constraints([("NP", 1, 3), (0, 5)], 7, sparse)
    assert_agrees(sparse, sentences=SENTENCES[:2], constraints=[spans, None])


@pytest.mark.parametrize(("search", "precision"), [("default", "float16"), ("alone", None)])
def test_they_score_with_a_context_network(dense, search, precision, monkeypatch):
    monkeypatch.setattr(dense.context, "precision", precision)
    monkeypatch.setattr(torch.backends.mkldnn, "enabled", False)
    assert_agrees(dense, search, sentences=SENTENCES[1:])


def test_templates_need_no_atoms(train_trees):
    overrides = {"training.iterations": 1, "templates.check": ["bias"], "templates.tag": ["tag-1"]}
    system = mxtorch.train("paper", train_trees[:5], overrides=overrides, device="cpu")._system
    system.compiled = False
    assert_agrees(system, sentences=SENTENCES[2:])


@pytest.mark.parametrize(("system", "search"), [("sparse", "fast"), ("dense", "default"), ("dense", "paper")])
def test_a_step_has_at_most_45_launches_and_2_waits(request, system, search):
    system, counts = request.getfixturevalue(system), Operations()
    with interpreted(counts) as guard:
        parse(system, sentences=[["Go"]])  # which makes the kernels' tables
        with counted_steps(counts) as steps, counts:
            parse(system, search, sentences=[["Go", "home"]])
    launches, waits = map(max, zip(*steps, strict=True))
    assert guard.failure is None
    assert 10 < launches <= 45
    assert waits == (1 if search == "fast" else 2)


@pytest.mark.parametrize(
    ("broken", "fault", "message"),
    [
        ("_score", "skip", "scoring TAG disagrees"),
        ("after_build", "forget", "advancing BUILD disagrees"),
        ("after_chunk", "raise", "advancing CHUNK cannot run (RuntimeError: no C compiler)"),
    ],
)
def test_a_faulty_kernel_gives_one_warning_and_torchs_parses(sparse, kernels, caplog, broken, fault, message):
    sentences, failures = SENTENCES[2:], []
    expected = parse(sparse, sentences=sentences)
    with interpreted(), pytest.MonkeyPatch.context() as patch, caplog.at_level(logging.WARNING, "mxtorch"):
        launch = kernels.launch

        def faulty(kernel, block, count, cells, *arguments, **constants):
            if kernel.fn.__name__ != broken:
                return launch(kernel, block, count, cells, *arguments, **constants)
            failures.append(fault)
            if fault == "raise":
                raise RuntimeError("at line 3:\nno C compiler")
            if fault == "forget":  # the right state, but no records
                return launch(kernel, block, count, cells.clone(), *arguments, **constants)
            return arguments[-1].zero_()

        patch.setattr(kernels, "launch", faulty)
        assert parse(sparse, sentences=sentences * 2) == [(*each[:2], each[2].expected) for each in expected * 2]
        parse(sparse, sentences=sentences)
    [warning] = caplog.messages
    assert message in warning
    assert failures == [fault]


def test_checking_ends_and_lack_of_memory_is_no_fault():
    guard, sizes, calls, one = fused.Guard(), [], [], torch.ones(1)
    for _ in range(20):
        guard.run("a test", sizes, 100, kernel=lambda: one, plain=lambda: calls.append(1) or one)
    assert len(calls) == 8

    def exhaust():
        raise torch.OutOfMemoryError

    with pytest.raises(torch.OutOfMemoryError):
        guard.run("a test", sizes, 100, kernel=exhaust, plain=lambda: one)
    assert guard.failure is None


@pytest.mark.parametrize("compiled", [False, True])
def test_a_gpu_takes_the_kernels_unless_they_are_turned_off(sparse, monkeypatch, compiled):
    passes = []
    monkeypatch.setattr(engine, "has_kernels", lambda device: True)
    monkeypatch.setattr(engine, "fused_search", lambda *arguments: passes.append(1) or engine.search(*arguments))
    monkeypatch.setattr(engine.RatnaparkhiParser, "_uses_kernels", False)
    monkeypatch.setattr(sparse, "compiled", compiled)
    parse(sparse)
    assert len(passes) == 3 * compiled
    assert not any(fused.has_kernels(torch.device(name)) for name in ("cpu", "mps"))


def test_they_compile_for_a_gpu(python, tmp_path):
    result = python("-m", "tests.devices.compile_kernels", "80", TRITON_INTERPRET="0", TRITON_CACHE_DIR=str(tmp_path))
    assert result.returncode == 0, result.stderr
    names = {line.split()[0] for line in result.stdout.splitlines()}
    assert names == {"_score", "_first_layer", "after_tag", "after_chunk", "after_build", "after_check"}
