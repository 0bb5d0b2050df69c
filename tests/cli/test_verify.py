import math

import msgspec
import pytest

from mxtorch.diagnostics import compare_search, verify
from mxtorch.maxent.gis import GIS
from mxtorch.parsers.ratnaparkhi import grammar, search
from mxtorch.parsers.ratnaparkhi.kernels.decoder import KernelDecoder


@pytest.fixture
def quick(monkeypatch):
    """Fewer events, shorter sentences and fewer retries than a user gets."""
    for name, value in (("_EVENTS", 30), ("_PARSED", 2), ("_WORDS", 5), ("_TRAINING_ITERATIONS", 5)):
        monkeypatch.setattr(verify, name, value)
    monkeypatch.setattr(compare_search, "_SHAKES", 2)


def failures(out):
    return {line.split()[1].rstrip(",") for line in out.splitlines() if line.startswith("FAIL")}


def test_the_examples_pass(cli):
    status, out, _ = cli("verify", "--device", "cpu")
    *checks, verdict = out.splitlines()
    assert status == 0
    assert [line.split()[:2] for line in checks] == [["ok", "GIS,"]] * 4 + [["ok", "search,"]] * 4 + [
        ["ok", "kernels,"]
    ] * 4
    assert verdict == "On cpu, the tensor path agrees with the reference."


def test_one_tree_of_one_word_is_enough(cli, tmp_path):
    (tmp_path / "one.ptb").write_text("(TOP (NP (NN dog)))\n")
    assert cli("verify", tmp_path / "one.ptb")[0] == 0


@pytest.mark.parametrize("factor", [1.01, math.nan])
def test_a_wrong_gis_update_fails(cli, quick, monkeypatch, factor):
    update = GIS._update
    # Training uses no prior here, so it stays sound and only the comparison goes wrong.
    monkeypatch.setattr(GIS, "_update", lambda gis, counts: update(gis, counts) * (factor if gis.variance else 1))
    status, out, _ = cli("verify", "--sentences", 40)
    assert (status, failures(out)) == (1, {"GIS"})
    assert "DIFFERS" in out


@pytest.mark.parametrize(
    ("owner", "name", "check", "wrong"),
    [
        (search, "select", "search", {"beam": 2}),
        (search, "select", "search", {"mass": 0.5}),
        (KernelDecoder, "parse", "kernels", {"gap": 1.0}),
    ],
)
def test_a_search_that_prunes_wrongly_fails(cli, quick, monkeypatch, owner, name, check, wrong):
    right = getattr(owner, name)

    def pruning_wrongly(*arguments, **keywords):
        return right(*arguments[:3], msgspec.structs.replace(arguments[3], **wrong), *arguments[4:], **keywords)

    monkeypatch.setattr(owner, name, pruning_wrongly)
    status, out, _ = cli("verify", "--sentences", 40)
    assert (status, failures(out)) == (1, {check})
    assert "  tensor  " in out
    assert "  reference " in out


def test_a_wrong_head_fails_though_training_and_parsing_share_it(cli, quick, monkeypatch):
    monkeypatch.setattr(grammar, "_priorities", lambda found: [2] * len(found.symbols) ** 2)
    status, out, _ = cli("verify", "--sentences", 40)
    assert (status, failures(out)) == (1, {"search", "kernels"})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.ptb"], "missing.ptb"),
        (["empty.ptb"], "no trees"),
        (["--sentences", "0"], "whole number"),
        (["--config", "papr"], "paper"),
        (["--config", "other.toml"], "has a reference"),
        (["--device", "abacus"], "not a device"),
    ],
)
def test_a_mistake_gets_one_line(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.ptb").write_text("")
    (tmp_path / "other.toml").write_text('system = "other"\n')
    status, out, err = cli("verify", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_device_without_float64_has_its_search_checked(cli, quick, monkeypatch):
    monkeypatch.setattr(verify, "has_float64", lambda device: False)
    status, out, _ = cli("verify", "--sentences", 12)
    assert (status, "GIS" in out, "search, paper" in out) == (0, False, True)


def test_kernels_that_torch_stood_in_for_fail(cli, quick, monkeypatch):
    monkeypatch.setattr(verify.fused.guard, "failure", "the Triton kernel for scoring TAG disagrees with torch")
    status, out, _ = cli("verify", "--sentences", 12)
    assert (status, failures(out)) == (1, {"kernels"})
