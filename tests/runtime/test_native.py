"""Both kinds of cache, on a small package of kernels that the tests can edit."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import mxtorch
from mxtorch.runtime import jit, native

SOURCES = {
    "toy_constant": "FACTOR = 2\n",
    "toy_structs": """
from mxtorch.runtime.native import Floats, Struct

class Row(Struct):
    size: int
    scale: float
    values: Floats
""",
    "toy_native": """
from mxtorch.runtime.simd import exp, load, store
from mxtorch.toy_constant import FACTOR
from mxtorch.toy_structs import Row

def powers(row: Row) -> int:
    store(row.values, exp(load(row.values, 8) * row.scale))
    row.size = 8
    return FACTOR

EXPORTS = (powers,)
""",
    "toy_numba": """
from mxtorch import toy_constant
from mxtorch.runtime.jit import kernel

@kernel
def scaled(number):
    return toy_constant.FACTOR * number
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch, caplog):
    package, folder = tmp_path / "mxtorch", tmp_path / "cache"
    package.mkdir()
    for name, source in SOURCES.items():
        (package / f"{name}.py").write_text(source)
    monkeypatch.setattr(mxtorch, "__path__", [*mxtorch.__path__, str(package)])
    monkeypatch.setattr(jit, "_ROOT", tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(native, "__file__", str(package / "native.py"))  # beside which its cache lies

    def forget():
        """As a new process would have."""
        jit.source_digest.cache_clear()
        for name in SOURCES:
            sys.modules.pop(f"mxtorch.{name}", None)
            vars(mxtorch).pop(name, None)

    def run_native(values=None):
        """The kernel's result, and whether it said that it was compiling."""
        forget()
        caplog.clear()
        from mxtorch.toy_structs import Row

        row = Row(scale=0.5, values=np.zeros(8, np.float32) if values is None else values)
        result = native.Library("mxtorch.toy_native", "a toy").call("powers", row)
        assert row.size == 8
        return result, "compiling a toy" in caplog.text

    def run_numba():
        forget()
        from mxtorch.toy_numba import scaled

        return scaled(1), not scaled.stats.cache_hits

    yield SimpleNamespace(package=package, folder=folder, native=run_native, numba=run_numba)
    forget()


@pytest.mark.parametrize("kind", ["native", "numba"])
def test_the_cache_is_rebuilt_when_an_imported_file_changes_or_it_is_damaged(toy, kind):
    run = getattr(toy, kind)
    assert [run(), run()] == [(2, True), (2, False)]
    (toy.package / "toy_constant.py").write_text("FACTOR = 3\n")
    assert [run(), run()] == [(3, True), (3, False)]
    for suffixes in ({".bin", ".nbc"}, {".bin", ".nbi"}):
        damaged = [path for path in toy.package.parent.rglob("*") if path.suffix in suffixes]
        assert damaged
        for path in damaged:
            path.write_bytes(path.read_bytes()[:-40])
        assert [run(), run()] == [(3, True), (3, False)]


def test_where_the_package_is_read_only_the_users_cache_serves(toy, monkeypatch, caplog):
    blocked = toy.package / "toy_constant.py"  # not even root can make a folder under a file
    monkeypatch.setattr(native, "__file__", str(blocked / "native.py"))
    monkeypatch.setenv("MXTORCH_CACHE", str(toy.folder))
    assert [toy.native(), toy.native()] == [(2, True), (2, False)]
    monkeypatch.setenv("MXTORCH_CACHE", str(blocked))
    assert toy.native() == (2, True)
    assert "cannot be kept" in caplog.text


def test_exp_is_exact_to_float32_and_never_infinite(toy):
    values = np.array([-np.inf, -150, -20.3, -0.7, 0, 0.69, 33.3, 500], np.float32)
    expected = np.exp((values / 2).clip(-80, 80).astype(float))
    toy.native(values)
    np.testing.assert_allclose(values, expected, rtol=4e-7)


def test_an_array_of_the_wrong_type_never_reaches_a_kernel(toy):
    for values in (np.zeros(8), np.zeros(16, np.float32)[::2]):
        with pytest.raises(TypeError, match="contiguous array of float32"):
            toy.native(values)


def test_the_searchs_digest_covers_the_rules_that_it_compiles(monkeypatch):
    read, files = jit.Path.read_bytes, set()
    monkeypatch.setattr(jit.Path, "read_bytes", lambda path: files.add(path.stem) or read(path))
    jit.source_digest.__wrapped__("mxtorch.parsers.ratnaparkhi.kernels.passes")
    assert files >= {"transitions", "state", "lexicon", "scoring", "weights", "structs", "simd", "lowering"}


def test_a_kernel_runs_where_it_cannot_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # with no file, as with no writable folder, Numba has no cache
    assert jit.kernel(namespace["double"])(4) == 8
