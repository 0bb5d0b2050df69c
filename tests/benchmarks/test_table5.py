from types import SimpleNamespace

import contenders
import pytest
import table5

from mxtorch import MxtorchError
from mxtorch.treebanks.reader import parse_tree


def journal(folder, name="wsj_{:02}01.mrg", sections=range(25)):
    for section in sections:
        path = folder / f"{section:02}" / name.format(section)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"( (S\n  (NP-SBJ (CD {section}) )))\n")


@pytest.mark.parametrize("name", ["wsj_{:02}01.mrg", "WSJ_{:02}01.MRG"])
def test_the_standard_sections_are_found_once_from_any_folder_above(tmp_path, name):
    journal(tmp_path / "parsed/mrg/wsj", name)
    journal(tmp_path / "spare/copy")
    journal(tmp_path / "parsed/prd/wsj", "wsj_{:02}01.prd")
    train, test = table5.splits(tmp_path, 23)
    assert [int(path.parent.name) for path in train] == list(range(2, 22))
    assert test == [tmp_path / "parsed/mrg/wsj/23" / name.format(23)]


def test_missing_sections_are_named(tmp_path):
    with pytest.raises(MxtorchError, match="no folders train and dev"):
        table5.splits(tmp_path, 23)
    journal(tmp_path, sections=range(21))
    with pytest.raises(MxtorchError, match="sections 21, 23;"):
        table5.splits(tmp_path, 23)


def test_a_cache_serves_one_treebank(tmp_path):
    journal(tmp_path, sections=range(2))
    for _ in range(2):
        trees = contenders.training_file(tmp_path / "cache", [tmp_path / "00"])
    with pytest.raises(SystemExit, match="another treebank"):
        contenders.training_file(tmp_path / "cache", [tmp_path / "01"])
    assert trees.read_text() == "(TOP (S (NP (CD 0))))\n"


def test_the_strict_row_counts_punctuation_and_particles_but_not_quotes():
    gold = parse_tree("(S (`` ``) (NP (NN a)) (VP (VB b) (PRT (RP c))) (. .))")
    guess = parse_tree("(S (NP (`` ``) (NN a)) (VP (VB b) (ADVP (RP c)) (. .)))")
    poor = parse_tree("(S (`` ``) (NN a) (VB b) (RP c) (. .))")
    trees = {table5.MAXENT: guess, "Poor": poor}
    parses = {name: [SimpleNamespace(tree=tree, fallback=tree is poor)] * 5 for name, tree in trees.items()}
    printed = table5.tables([gold] * 5, parses)
    assert "| Maximum entropy, strict | 50.00 | 50.00 | 50.00 | 0.00 |" in printed
    assert "| Maximum entropy | 100.00 | 100.00 | 100.00 | 100.00 |" in printed
    assert "| Poor | 100.00 | 25.00 | 40.00 | 0.00 | 40.00 to 40.00 | 0.00 | 100.00 | 5 |" in printed
    assert "| Maximum entropy − Poor | +60.00 | 60.00 to 60.00 | < 0.001 | 5 : 0 | 0.062 |" in printed
