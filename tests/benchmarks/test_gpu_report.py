import sys

import gpu_report
import pytest
from gpu_report import Part


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["gpu_report.py", *map(str, arguments)])
    return gpu_report.main()


def test_a_part_that_crashes_is_on_the_page_and_the_rest_still_run(monkeypatch, tmp_path):
    crash = Part("First", "A note.", ["-c", "import os; print('so far', flush=True); os._exit(7)"])
    table = Part("Second", "Another.", ["-c", "print('| a |')"], is_table=True)
    monkeypatch.setattr(gpu_report, "parts", lambda device, copies: [crash, table])
    assert run(monkeypatch, "--device", "cpu", "--out", tmp_path / "new" / "page.md") == 1
    page = (tmp_path / "new" / "page.md").read_text(encoding="utf-8")
    assert "says nothing about any GPU" in page
    assert "## First: FAILED with status 7" in page
    assert "\n    so far\n\n## Second\n" in page
    assert page.endswith("\n| a |\n")


def test_a_device_that_is_absent_is_refused(monkeypatch, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(monkeypatch, "--device", "cuda:99")
    assert "make gpu-report DEVICE=cpu" in capsys.readouterr().err
