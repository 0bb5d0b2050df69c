import copy
import os
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch
from torch.utils.data import DataLoader

import mxtorch
from mxtorch import MxtorchError
from mxtorch.core.handle import Handle
from mxtorch.integrations.batches import BatchParser, ParseOptions
from mxtorch.integrations.datasets import parse_dataset
from mxtorch.pipeline.cells import Request

datasets = pytest.importorskip("datasets")
forks = pytest.mark.skipif(sys.platform != "linux", reason="forks")

TEXTS = ["The dog barked.", None, "", "It rained. We left.", *(f"The cat saw {n} birds." for n in range(8))]


@pytest.fixture(scope="module")
def expected(parser):
    return BatchParser(model=parser)(pa.table({"text": TEXTS}))["tree"].to_pylist()


@pytest.fixture
def dataset(tmp_path):
    """On disk, since only such a dataset has a cache."""
    label = datasets.ClassLabel(names=["no", "yes"])
    features = datasets.Features({"label": label, "text": datasets.Value("string")})
    datasets.Dataset.from_dict({"label": [0, 1] * 6, "text": TEXTS}, features).save_to_disk(tmp_path / "texts")
    return datasets.load_from_disk(tmp_path / "texts")


def test_every_option_of_the_command_is_offered():
    assert tuple(ParseOptions.__annotations__) == Request._fields


def test_the_rows_and_schema_are_those_of_the_commands_parquet(cli, model, dataset, tmp_path):
    dataset.to_parquet(tmp_path / "in.parquet")
    options = ["--model", model, "--column", "text", "--nbest", 2, "--on-error", "skip", "--prefix", "p_"]
    assert cli("parse", tmp_path / "in.parquet", *options, "-o", tmp_path / "out.parquet")[0] == 0
    written = pq.read_table(tmp_path / "out.parquet")
    parsed = parse_dataset(dataset, model=model, nbest=2, skip_errors=True, prefix="p_", batch_size=5)
    assert parsed.data.schema.equals(written.schema)
    assert parsed.to_list() == written.to_pylist()
    assert parsed.features["label"] == dataset.features["label"]
    assert parsed[0]["p_tokens"] == ["The", "dog", "barked", "."]


def test_only_the_chosen_columns_are_added(parser, dataset, expected):
    for given in (dataset, dataset.to_iterable_dataset()):
        parsed = parse_dataset(given, model=parser, columns=["tree", "tags"], prefix="p_")
        assert list(parsed.features) == ["label", "text", "p_tree", "p_tags"]
        assert [row["p_tree"] for row in parsed] == expected


def test_long_rows_go_in_parts_and_keep_their_numbers(parser, dataset, expected, monkeypatch):
    monkeypatch.setattr(BatchParser, "_task_size", lambda self: 30)
    assert parse_dataset(dataset, model=parser)["tree"][:] == expected
    bad = datasets.Dataset.from_dict({"text": [*TEXTS, "a" * 20_000]})
    with pytest.raises(MxtorchError, match=r"split test: row 13: the token"):
        parse_dataset(datasets.DatasetDict(test=bad), model=parser, batch_size=7)


def test_splits_stay_aligned_and_empty_ones_have_the_columns(parser, dataset, expected):
    given = datasets.DatasetDict(a=dataset.select([5, 0, 1]), nulls=dataset.select([1]), none=dataset.select([]))
    parsed = parse_dataset(given, model=parser)
    assert isinstance(parsed, datasets.DatasetDict)
    assert [split["tree"][:] for split in parsed.values()] == [[expected[5], expected[0], None], [None], []]
    assert parsed["a"].features == parsed["nulls"].features == parsed["none"].features


def test_a_format_is_kept(parser, dataset, expected):
    row = parse_dataset(dataset.with_format("numpy", columns=["label"]), model=parser)[0]
    assert (row["tags"].shape, row["tree"], "text" in row) == ((4,), expected[0], False)


@pytest.mark.parametrize("declared", [True, False])
def test_a_stream_declares_its_features_and_is_lazy(parser, dataset, declared):
    def endless():
        while True:
            yield from ({"text": text} for text in TEXTS)

    texts = dataset.select_columns("text")
    stream = datasets.IterableDataset.from_generator(endless, texts.features if declared else None)
    parsed, whole = parse_dataset(stream, model=parser, batch_size=5), parse_dataset(texts, model=parser)
    assert parsed.features == whole.features
    assert list(parsed.take(12)) == whole.to_list()


@pytest.mark.parametrize(
    "value",
    [
        lambda n: np.full((2, 3), n),
        lambda n: n if n % 2 else "even",
        lambda n: [n] * (n > 5),
        lambda n: n if n > 5 else None,
    ],
    ids=["a matrix", "mixed types", "empty lists at first", "nulls at first"],
)
def test_a_stream_without_features_keeps_whatever_its_other_columns_hold(parser, expected, value):
    def rows():
        yield from ({"text": text, "other": value(number)} for number, text in enumerate(TEXTS))

    parsed = list(parse_dataset(datasets.IterableDataset.from_generator(rows), model=parser, batch_size=5))
    assert [row["tree"] for row in parsed] == expected
    assert [repr(row["other"]) for row in parsed] == [repr(row["other"]) for row in rows()]


def test_a_bad_cell_of_a_stream_is_named_by_its_row(parser):
    def rows():
        yield from ({"text": cell} for cell in ["It rained.", np.array(["It", "rained"]), np.zeros((2, 2))])

    stream = datasets.IterableDataset.from_generator(rows)
    with pytest.raises(MxtorchError, match="row 3: "):
        list(parse_dataset(stream, model=parser))
    with pytest.raises(MxtorchError, match="no column 'txt'"):
        parse_dataset(stream, "txt", model=parser)
    parsed = parse_dataset(stream, model=parser, skip_errors=True)
    assert [row["tokens"] for row in parsed] == [["It", "rained", "."], ["It", "rained"], None]


def test_a_stream_of_files(parser, dataset, tmp_path):
    dataset.to_json(tmp_path / "in.jsonl")
    stream = datasets.load_dataset("json", data_files=str(tmp_path / "in.jsonl"), streaming=True, cache_dir=tmp_path)
    assert list(parse_dataset(stream, model=parser)["train"]) == parse_dataset(dataset, model=parser).to_list()


def test_only_an_identical_call_hits_the_cache(model, dataset, train_trees, monkeypatch, tmp_path):
    first = parse_dataset(dataset, model=mxtorch.load(model))
    other = mxtorch.train("paper", train_trees, overrides={"training.iterations": 1})
    other.save(tmp_path / "model")
    changes = [{"model": other}, {"model": tmp_path / "model"}, {"search": "fast"}, {"beam": 2}, {"input": "lines"}]
    changed = [parse_dataset(dataset, **{"model": model} | change) for change in changes]
    mxtorch.load(model).save(tmp_path / "model")
    changed.append(parse_dataset(dataset, model=tmp_path / "model"))
    assert len({each.cache_files[0]["filename"] for each in [first, *changed]}) == 7
    monkeypatch.setattr(BatchParser, "_add_results", None)
    assert parse_dataset(dataset, model=model).cache_files == first.cache_files
    assert parse_dataset(dataset, model=copy.deepcopy(other)).cache_files == changed[0].cache_files


@forks
def test_forked_processes_take_a_device_each(parser, dataset, expected, monkeypatch, tmp_path):
    on = Handle.on

    def noted(handle, device):
        (tmp_path / f"{device}.device").write_text(str(os.getpid()))
        return on(handle, "cpu")

    monkeypatch.setattr("mxtorch.integrations.datasets.choose_device", str)
    monkeypatch.setattr(Handle, "on", noted)
    assert parse_dataset(dataset, model=parser, devices=["first", "second"])["tree"][:] == expected
    notes = {path.stem: int(path.read_text()) for path in tmp_path.glob("*.device")}
    assert notes.keys() == {"first", "second"}
    assert os.getpid() not in notes.values()


@forks
@pytest.mark.parametrize("arguments", [{"num_proc": 2}, {"devices": ["cuda:0", "cuda:1"]}])
def test_the_parent_of_forked_processes_leaves_cuda_alone(model, dataset, expected, monkeypatch, arguments):
    parent, on = os.getpid(), Handle.on

    def is_available():
        assert os.getpid() != parent or os.environ.get("PYTORCH_NVML_BASED_CUDA_CHECK") == "1", "this starts CUDA"
        return True

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(Handle, "on", lambda handle, device: on(handle, "cpu"))
    assert parse_dataset(dataset, model=model, **arguments)["tree"][:] == expected


def test_a_spawned_process_gives_the_same_rows_and_hash(model, dataset, expected, monkeypatch):
    import multiprocess

    monkeypatch.setattr(multiprocess, "Pool", multiprocess.get_context("spawn").Pool)
    parser = mxtorch.load(model)

    def work(batch):
        from datasets.fingerprint import Hasher

        import mxtorch.core.handle as handle
        from mxtorch.integrations.batches import BatchParser

        facts = [[Hasher.hash(parser), str(handle._process)]] * len(batch)
        return BatchParser(model=parser)(batch).append_column("facts", [facts])

    parsed = dataset.with_format("arrow").map(work, batched=True, num_proc=1).with_format(None)
    digest, importer = parsed[0]["facts"]
    assert parsed["tree"][:] == expected
    assert digest == datasets.fingerprint.Hasher.hash(parser)
    assert int(importer) != os.getpid()


@forks
def test_a_model_with_an_encoder_works_in_forked_processes(dataset):
    parser = mxtorch.load("english", device="cpu")
    here = parse_dataset(dataset, model=parser)["tree"][:]
    assert parse_dataset(dataset, model="english", num_proc=2)["tree"][:] == here
    assert here[0] == str(parser.parse(TEXTS[0]))


@forks
def test_a_data_loaders_workers_parse_a_stream(parser, dataset, expected):
    parsed = parse_dataset(dataset.to_iterable_dataset(num_shards=2), model=parser)
    rows = DataLoader(parsed, batch_size=None, num_workers=2, collate_fn=dict)
    assert {row["text"]: row["tree"] for row in rows} == dict(zip(TEXTS, expected, strict=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"column": "txt"}, "no column 'txt'; did you mean 'text'"),
        ({"bem": 2}, "no option 'bem'; did you mean 'beam'"),
        ({"search": "fats"}, "did you mean 'fast'"),
        ({"input": "token"}, "did you mean 'tokens'"),
        ({"nbest": "2"}, "nbest is '2'"),
        ({"batch_size": 0}, "batch_size is 0"),
        ({"num_proc": "2"}, "num_proc is '2'"),
        ({"columns": ["tre"]}, "did you mean 'tree'"),
        ({"columns": "tree"}, "give a list of names"),
        ({"prefix": None}, "prefix is None"),
        ({"markup": "htm"}, "did you mean 'html'"),
        ({"devices": 2}, "a list of names"),
        ({"devices": ["cuda:99"]}, "is absent"),
        ({"dataset": TEXTS}, "parse_many"),
        ({"dataset": datasets.Dataset.from_dict({"text": [], "tags": []})}, "'tags' has the name of a result.*prefix="),
    ],
)
def test_mistakes(parser, dataset, arguments, message):
    with pytest.raises(MxtorchError, match=message):
        parse_dataset(**{"dataset": dataset, "model": parser} | arguments)
