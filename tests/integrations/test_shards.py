"""All of `mxtorch parse` over shards but Ray, whose one actor here is an object in this process."""

import gzip
import json
import pickle
import shutil
import sys
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import torch

from mxtorch import MxtorchError
from mxtorch.integrations.ray import BatchParser, job, portable
from mxtorch.integrations.ray.actor import ShardParser
from mxtorch.integrations.ray.shards import Output, find_shards
from mxtorch.io.inputs import ReadOptions
from mxtorch.pipeline.cells import Request

RUN = job._run


@pytest.fixture(autouse=True)
def parsed(monkeypatch, tmp_path):
    """The names of the shards that the actor has been given."""
    names = []

    def run(shards, arguments, pool):
        actor = ShardParser("cpu", *pickle.loads(pickle.dumps(arguments)))
        for shard in shards:
            names.append(shard.name)
            yield from actor(pa.Table.from_pylist([shard._asdict()])).to_pylist()

    monkeypatch.setattr(job, "_run", run)
    monkeypatch.chdir(tmp_path)
    return names


@pytest.fixture
def parse(cli, model):
    return lambda *arguments: cli("parse", "--model", model, *arguments)


@pytest.fixture
def corpus(tmp_path):
    folder = tmp_path / "corpus"
    (folder / "more").mkdir(parents=True)
    (folder / "a.csv").write_text("id,text\nx,The dog barked.\n\ny,It rained. We left.\n")
    rows = [{"id": "z", "text": None}, {"id": "w", "text": "The cat slept."}]
    (folder / "more/a.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))
    pq.write_table(pa.table({"id": ["v"], "text": ["Birds sing."]}), folder / "more/b.parquet")
    (folder / "_SUCCESS").touch()
    (folder / ".a.csv.crc").write_bytes(b"\0")
    return folder


JOB = ("corpus", "--column", "text", "-o", "out")


def test_the_rows_are_those_of_a_plain_parse_with_their_sources(parse, corpus):
    assert parse(*JOB) == (0, "", "")
    files = ["a.csv", "more/a.jsonl.gz", "more/b.parquet"]
    assert parse(*(corpus / file for file in files), "--column", "text", "-o", "plain.parquet")[0] == 0
    table = pq.read_table("out")
    assert table.drop_columns(["source_file", "source_row"]).equals(pq.read_table("plain.parquet"))
    sources = zip(table["source_file"].to_pylist(), table["source_row"].to_pylist(), strict=True)
    assert list(sources) == [(files[0], 2), (files[0], 4), (files[1], 1), (files[1], 2), (files[2], 1)]


def test_running_text_has_a_row_for_each_sentence(parse, tmp_path):
    (tmp_path / "a.txt").write_bytes("It rained. We left.\n\nThe café shut.\n".encode("cp1252"))
    (tmp_path / "empty.txt").touch()
    status, _, warnings = parse("a.txt", "empty.txt", "a.txt", "--actors", 1, "--prefix", "p_", "-o", "out")
    assert (status, warnings.count("read as Windows-1252")) == (0, 2)  # by the actor, and passed on by the job
    assert pq.read_table("out")["p_source_row"].to_pylist() == [1, 1, 3]
    assert pq.read_schema("out/empty.txt.parquet") == pq.read_schema("out/a.txt.parquet")


def test_a_second_run_does_only_what_is_new_or_changed(parse, corpus, parsed, tmp_path):
    parse(*JOB)
    parsed.clear()
    assert parse(*JOB) == (0, "", "3 of 3 shards are finished already\n")
    for name in ("a.csv", "c.csv"):
        (corpus / name).write_text("id,text\nu,It snowed.\n")
    (tmp_path / "out/.drafts/left").mkdir(parents=True)
    assert parse(*JOB)[0] == 0
    assert sorted(parsed) == ["a.csv", "c.csv"]
    assert sorted(pq.read_table("out")["id"].to_pylist()) == ["u", "u", "v", "w", "z"]
    assert not (tmp_path / "out/.drafts").exists()


@pytest.mark.parametrize("columns", ["tree", "source_file,tree"])
def test_chosen_columns_come_with_the_sources_and_can_be_resumed(parse, corpus, columns):
    assert parse(*JOB, "--columns", columns) == (0, "", "")
    assert sorted(pq.read_table("out").column_names) == ["id", "source_file", "source_row", "text", "tree"]
    assert pq.read_table("out/a.csv.parquet")["source_file"].to_pylist() == ["a.csv"] * 2
    assert parse(*JOB, "--columns", columns) == (0, "", "3 of 3 shards are finished already\n")
    assert "made with another columns;" in parse(*JOB, "--columns", "tags")[2]
    assert "made with another quoting;" in parse(*JOB, "--columns", columns, "--quoting", "none")[2]


def test_stray_markup_is_reported_as_without_ray(parse, tmp_path):
    (tmp_path / "a.csv").write_text("text\nTea &amp; <b>cake</b>.\n")
    plain = parse(tmp_path / "a.csv", "--column", "text", "-o", "plain.parquet")[2]
    assert parse("a.csv", "--column", "text", "--actors", 1, "-o", "out")[2] == plain != ""


def test_a_bad_row_stops_the_job_or_is_skipped(parse, corpus, parsed, tmp_path):
    (corpus / "bad.jsonl").write_text('{"text": "a"}\n{\n')
    status, _, message = parse(*JOB)
    assert (status, message.count("\n"), "bad.jsonl, line 2" in message) == (2, 1, True)
    assert len(pq.read_table("out")) == 5
    status, _, message = parse(*JOB, "--on-error", "skip", "-o", "skipped")
    assert (status, message.endswith("skipped 1 of 7 rows\n")) == (0, True)
    assert pq.read_table("skipped")["error"].null_count == 6


def test_results_of_two_jobs_are_never_mixed(parse, corpus, examples, tmp_path, cli):
    parse(*JOB)
    cli("train", "--config", "paper", "--set", "training.iterations=1", "--train", examples, "--out", "other")
    assert "made with another model;" in parse(*JOB, "--model", "other")[2]
    assert "made with another nbest and search;" in parse(*JOB, "--search", "fast", "--nbest", 2)[2]
    (corpus / "a.csv").rename(corpus / "renamed.csv")
    assert "a.csv.parquet: its shard is not in the input" in parse(*JOB)[2]
    assert len(pq.read_table("out")) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["corpus", "--actors", "1"], "name a folder with -o"),
        ([*JOB, "-o", "out.jsonl", "--actors", "1"], "name a folder with -o"),
        ([*JOB, "--format", "ptb", "--actors", "1"], "name a folder with -o"),
        ([*JOB, "-o", "corpus/out"], "this is in the input"),
        ([*JOB, "-o", "."], "not the result of a shard"),
        ([*JOB, "--column", "txt"], "did you mean 'text'"),
        ([*JOB, "--search", "fats"], "did you mean 'fast'"),
        ([*JOB, "--device", "cuda:1"], "name cpu or cuda"),
        (["--text", "Hello", "--actors", "2", "-o", "out"], "are for files"),
        (["empty", "-o", "out"], "no files in this folder"),
        (["own.csv", "--actors", "1", *JOB[1:]], "'source_row' has the name of a result"),
    ],
)
def test_mistakes(parse, corpus, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "own.csv").write_text("text,source_row\na,1\n")
    status, _, error = parse(*arguments)
    assert (status, error.count("\n"), message in error) == (2, 1, True), error


def test_without_ray_the_extra_is_named(parse, corpus, monkeypatch):
    monkeypatch.setattr(job, "_run", RUN)
    monkeypatch.setitem(sys.modules, "ray", None)
    assert 'pip install ".[ray]"' in parse(*JOB)[2]


def test_an_actor_never_writes_to_a_folder_of_its_own_machine(tmp_path):
    with pytest.raises(MxtorchError, match="an actor cannot see this folder"):
        ShardParser("cpu", ReadOptions(), Request(), Output(tmp_path / "unseen", {}))


def test_a_shard_is_not_tried_for_ever(corpus, tmp_path):
    output, (shard, other, _) = Output(tmp_path / "out", {}), find_shards(["corpus"])
    with output.drafting(), ExitStack() as unfinished:
        for each in [shard] * 5 + [other]:
            unfinished.enter_context(output.writer(each))(pa.table({"a": [1]}))
        with pytest.raises(MxtorchError, match=r"a\.csv: 5 actors died on it"), output.writer(shard):
            pass


@pytest.mark.parametrize(
    ("pool", "gpus", "plan"),
    [
        (job.Pool(), 0, (8, 0)),
        (job.Pool(), 2, (2, 1)),
        (job.Pool(actors=3), 2, (3, 0.5)),
        (job.Pool(device="cpu"), 2, (8, 0)),
    ],
)
def test_actors_share_what_there_is(pool, gpus, plan, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert pool.plan({"CPU": 8.0, "GPU": gpus}) == plan


def test_a_gpu_that_torch_cannot_use_is_left_alone(monkeypatch):
    """As on a Mac, or with a CPU build."""
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)
    resources = {"CPU": 8.0, "GPU": 1.0}
    assert job.Pool().plan(resources) == job.Pool("auto").plan(resources) == (8, 0)
    assert job.Pool("auto", device="cuda").plan(resources) == (1, 1)
    with pytest.raises(MxtorchError, match="no GPU that torch can use"):
        job.Pool(device="cuda").plan(resources)


@pytest.mark.parametrize(
    ("options", "present", "limits", "plan"),
    [
        ({}, {}, {"CPU": 64}, (64, 0)),
        ({}, {"CPU": 4}, {"CPU": 64}, (64, 0)),
        ({}, {"CPU": 900}, {"CPU": sys.maxsize}, (900, 0)),
        ({}, {}, {"CPU": sys.maxsize}, (job.MAX_GROWTH, 0)),
        ({}, {}, None, (job.MAX_GROWTH, 0)),
        ({}, {"CPU": 4}, None, (4, 0)),
        ({}, {}, {"CPU": 64, "GPU": 4}, (4, 1)),
        ({}, {"CPU": 4}, {"CPU": 64, "GPU": 4}, (64, 0)),
        ({"device": "cuda"}, {"CPU": 4}, {"CPU": 64, "GPU": 4}, (4, 1)),
        ({"device": "cuda", "actors": 8}, {}, {"CPU": 64, "GPU": 4}, (8, 0.5)),
        ({"device": "cuda", "actors": 300}, {}, None, (300, 1)),
        ({"actors": 3}, {}, {"CPU": 64}, (3, 0)),
    ],
)
def test_an_autoscaling_cluster_is_asked_for_what_it_can_grow_to(options, present, limits, plan, monkeypatch):
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    assert job.Pool("auto", **options).plan(present, limits) == plan


def test_a_portable_parser_needs_no_folder(parser, model, tmp_path):
    pickled = pickle.dumps(portable(shutil.copytree(model, tmp_path / "model")))
    shutil.rmtree(tmp_path / "model")
    parse = BatchParser("words", model=pickle.loads(pickled))
    assert parse(pa.table({"words": [["It", "rained"]]}))["tree"].to_pylist() == [str(parser.parse("It rained"))]
    with pytest.raises(MxtorchError, match='batch_format="pyarrow"'):
        parse({"words": []})
