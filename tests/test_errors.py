import json

import pytest

from mxtorch.errors import MxtorchError, import_extra


def test_an_extra_that_is_installed_is_imported():
    assert import_extra("json", "plot") is json


@pytest.mark.parametrize("module", ["no_such_library", "no_such_library.part"])
def test_a_missing_extra_names_its_install_command(module):
    with pytest.raises(MxtorchError, match=rf'^{module} is not installed; .* pip install "\.\[plot\]"$'):
        import_extra(module, "plot")


def test_a_broken_extra_names_the_cause(tmp_path, monkeypatch):
    (tmp_path / "broken_library.py").write_text("import what_it_needs")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MxtorchError, match=r"cannot be imported \(No module named 'what_it_needs'\)"):
        import_extra("broken_library", "plot")
