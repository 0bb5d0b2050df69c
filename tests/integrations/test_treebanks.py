import json

import pytest

import mxtorch
from mxtorch import MxtorchError
from mxtorch.integrations.treebanks import read_sources
from mxtorch.treebanks.tables import DEV, TRAIN

datasets = pytest.importorskip("datasets")

QUICK = {"training.iterations": 2}
DOG = "(NP (NN dog))"


def read(*sources, splits=TRAIN, column=None, skip=False):
    options = {"dialect": None, "skip_malformed": skip, "encoding": None}
    return tuple(read_sources(list(map(str, sources)), splits, column, **options))


def table(trees):
    return datasets.Dataset.from_list([{"text": " ".join(tree.tokens), "parse": str(tree)} for tree in trees])


def lines(path, *rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


@pytest.fixture(scope="module")
def splits(train_trees, dev_trees):
    return datasets.DatasetDict(train=table(train_trees), validation=table(dev_trees))


def test_tables_and_saved_datasets_read_like_the_treebank(splits, examples, train_trees, dev_trees, tmp_path):
    splits.save_to_disk(tmp_path / "saved")
    splits["train"].to_parquet(tmp_path / "a.parquet")
    splits["train"].to_json(tmp_path / "a.jsonl")
    splits["train"].to_csv(tmp_path / "a.csv")
    for name in ("saved", "saved/train", "a.parquet", "a.jsonl"):
        assert read(tmp_path / name) == train_trees
    assert read(tmp_path / "saved", splits=DEV) == dev_trees
    assert read(tmp_path / "a.csv", examples / "dev.ptb", column="parse") == train_trees + dev_trees


def test_a_hub_name_goes_to_load_dataset(splits, train_trees, dev_trees, tmp_path, monkeypatch):
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path / "cache")
    monkeypatch.chdir(tmp_path)
    for name, split in splits.items():
        split.to_parquet(f"lab/trees/{name}.parquet")  # `load_dataset` takes a folder laid out as on the hub
    assert read("hf:lab/trees") == train_trees
    assert read("hf:lab/trees:default:validation") == dev_trees
    with pytest.raises(MxtorchError, match="no split 'test'; name one of train, validation"):
        read("hf:lab/trees:test")
    with pytest.raises(MxtorchError, match="hf:lab/trees:other:: cannot be loaded"):
        read("hf:lab/trees:other:")


def test_training_on_a_dataset_gives_the_treebanks_model(cli, splits, train_trees, dev_trees, tmp_path):
    mxtorch.train("paper", train_trees, dev=dev_trees, overrides=QUICK).save(tmp_path / "trees")
    stream = splits["validation"].to_iterable_dataset()
    mxtorch.train("paper", splits, dev=stream, overrides=QUICK).save(tmp_path / "python")
    splits.save_to_disk(saved := tmp_path / "saved")
    options = ["--config", "paper", "--set", "training.iterations=2", "--out", tmp_path / "command"]
    assert cli("train", "--train", saved, "--dev", saved, *options)[0] == 0
    assert len({(tmp_path / name / "model.json").read_text() for name in ("trees", "python", "command")}) == 1


def test_cells_are_cleaned_as_files_are(tmp_path):
    cells = ["( (NP-SBJ\r\n (CODE <x>)\r\n (NN dog)))", None, "", "( (NP (NN RSQUOs)))"]
    trees = read(lines(tmp_path / "a.jsonl", *({"tree": cell} for cell in cells)))
    assert list(map(str, trees)) == ["(TOP (NP (NN dog)))", "(TOP (NP (NN 's)))"]


@pytest.mark.parametrize("bad", ["(NP (NN dog)", ["dog"], "dog"])
def test_a_malformed_row_is_named_or_skipped(tmp_path, bad):
    path = lines(tmp_path / "a.jsonl", {"tree": DOG}, {"tree": bad}, {"tree": DOG})
    with pytest.raises(MxtorchError, match=r"a.jsonl, line 2\b.*--skip-malformed"):
        read(path)
    assert len(read(path, skip=True)) == 2


def test_the_column_is_never_a_guess_between_two(tmp_path):
    row = {"gold": DOG, "tree": "(VP (VB dog))", "text": "(a dog)"}
    path = lines(tmp_path / "a.jsonl", row)
    with pytest.raises(MxtorchError, match="of 'gold', 'tree'; name it with --column"):
        read(path)
    assert str(*read(path, column="gold")) == f"(TOP {DOG})"
    with pytest.raises(MxtorchError, match="of 'gold', 'tree'; keep one with select_columns"):
        mxtorch.train("paper", datasets.Dataset.from_list([row]))
