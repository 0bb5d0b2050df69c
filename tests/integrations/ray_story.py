"""Run by `test_ray.py`, inside its namespaces and in a folder that holds `model`.

The last shard is a named pipe, which holds an actor in the middle of its work for as long as the story needs.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mxtorch.integrations.ray import BatchParser, portable
from mxtorch.integrations.ray.session import autoscaling_limits, session

PIPE = Path("corpus/last.jsonl").absolute()
ROWS = [{"id": number, "text": f"The dog saw {number} cats."} for number in range(30)]
LOOPBACK = {"0100007F", "0000000000000000FFFF00000100007F", "00000000000000000000000001000000"}


def as_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def start(*options):
    command = [sys.executable, "-m", "mxtorch", "parse", "corpus", "--column", "text", "--model", "model", "-o", "out"]
    return subprocess.Popen([*command, *options], stderr=subprocess.PIPE, text=True)


def feed(job, rows):
    """The pipe, once an actor has opened it and been sent these rows."""
    while job.poll() is None:
        with suppress(OSError):
            pipe = os.open(PIPE, os.O_WRONLY | os.O_NONBLOCK)
            os.write(pipe, as_lines(rows))
            return pipe
        time.sleep(0.05)
    sys.exit(f"the job ended early:\n{job.stderr.read()}")


def reading_actor():
    while True:
        for link in Path("/proc").glob("[0-9]*/fd/*"):
            with suppress(OSError):
                if link.readlink() == PIPE and int(link.parts[2]) != os.getpid():
                    return int(link.parts[2])


def close_once_unread(pipe):
    watch = select.poll()
    watch.register(pipe, select.POLLERR)
    assert watch.poll(60_000), "the actor lives on"
    os.close(pipe)


def check_privacy():
    sockets = [line.split() for path in Path("/proc/net").glob("tcp*") for line in path.read_text().splitlines()[1:]]
    listening = {address.partition(":")[0] for _, address, _, state, *_ in sockets if state == "0A"}
    assert listening and listening <= LOOPBACK, listening
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            assert b"dashboard.py" not in path.read_bytes()


def finished():
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("out").glob("*.parquet")}


def kill_the_job():
    job = start("--actors", "1")
    pipe = feed(job, ROWS[20:25])
    check_privacy()
    job.kill()
    close_once_unread(pipe)
    assert finished().keys() == {"0.jsonl.parquet", "1.jsonl.parquet"}


def resume_on_a_cluster_and_kill_an_actor(ray):
    before = finished()
    job = start("--ray-address", ray.get_runtime_context().gcs_address)
    pipe = feed(job, ROWS[20:25])
    Path("model").rename("gone")  # the next actor is like one on another machine
    os.kill(reading_actor(), signal.SIGKILL)
    close_once_unread(pipe)
    os.close(feed(job, ROWS[20:]))
    messages = job.communicate()[1]
    print(messages)
    assert job.returncode == 0 and "2 of 3 shards are finished already" in messages and "Traceback" not in messages
    assert before.items() < finished().items()
    assert len(list(Path("out").iterdir())) == 3


def map_batches(ray, parser):
    dataset = ray.data.from_items(ROWS, override_num_blocks=2).map_batches(
        BatchParser,
        fn_constructor_kwargs={"column": "text", "model": parser},
        batch_format="pyarrow",
        batch_size=4000,
        compute=ray.data.ActorPoolStrategy(size=1),
    )
    return sorted(dataset.take_all(), key=lambda row: row["id"])


def read_the_limits_of_an_autoscaler(ray):
    from ray.core.generated.autoscaler_pb2 import ClusterConfig, NodeGroupConfig

    assert autoscaling_limits(ray) is None
    config = ClusterConfig(node_group_configs=[NodeGroupConfig(resources={"CPU": 8}, max_count=3)])
    ray._private.worker.global_worker.gcs_client.report_cluster_config(config.SerializeToString())
    assert autoscaling_limits(ray) == {"CPU": 24}


def main():
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    PIPE.parent.mkdir()
    for number in range(2):
        Path(f"corpus/{number}.jsonl").write_bytes(as_lines(ROWS[10 * number : 10 * number + 10]))
    os.mkfifo(PIPE)
    parser = portable("model")
    expected = BatchParser(model=parser)(pa.Table.from_pylist(ROWS)).to_pylist()
    kill_the_job()
    with session(None, 2) as ray:
        resume_on_a_cluster_and_kill_an_actor(ray)
        assert pq.read_table("out").drop_columns(["source_file", "source_row"]).to_pylist() == expected
        assert map_batches(ray, parser) == expected
        read_the_limits_of_an_autoscaler(ray)
    print("The end")


if __name__ == "__main__":
    main()
