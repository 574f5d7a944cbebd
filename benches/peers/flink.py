"""Flink in one JVM on loopback, set up to do its best on a small machine."""

import tempfile
import time
from collections.abc import Mapping
from os import environ
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.table import StreamTableEnvironment
from pyflink.util.java_utils import get_field_value

from protocol import settle, timed

# Readers of dealt files drift apart in event time by about this much input.
DEAL_BYTES = 64 << 10

STARTING = ("CREATED", "SCHEDULED", "DEPLOYING", "INITIALIZING")

SETTINGS = {
    # Aggregate before the shuffle, and touch a key's state once per batch, not once per row.
    "table.exec.mini-batch.enabled": "true",
    "table.exec.mini-batch.allow-latency": "2 s",
    "table.exec.mini-batch.size": "200000",
    "table.optimizer.agg-phase-strategy": "TWO_PHASE",
    "pipeline.object-reuse": "true",
    "execution.checkpointing.interval": "10 s",
    "execution.checkpointing.incremental": "true",
    "restart-strategy.type": "none",
    "table.local-time-zone": "UTC",
    # With the cores busy, a pause for garbage collection must not pass for a lost worker.
    "heartbeat.timeout": "10 min",
    "pekko.ask.timeout": "2 min",
    "jobmanager.bind-host": "127.0.0.1",
    "jobmanager.rpc.address": "127.0.0.1",
    "taskmanager.bind-host": "127.0.0.1",
    "taskmanager.host": "127.0.0.1",
    "rest.bind-address": "127.0.0.1",
    "rest.address": "127.0.0.1",
}


def environment(
    state: str,
    workers: int,
    managed_mb: int = 2048,
    heap_mb: int | None = None,
    settings: Mapping[str, str] | None = None,
) -> Any:
    """A `StreamTableEnvironment` whose state is in `rocksdb` or on the `heap`.

    RocksDB's caches and the windows' buffers share `managed_mb`. The first call starts the JVM,
    and only its `heap_mb` counts: by default 2 GB, or twice that if the heap holds the state.
    """
    scratch = Path(tempfile.mkdtemp())
    heap_mb = heap_mb or (4096 if state == "heap" else 2048)
    # The parallel collector has the best throughput, and pauses do not count here.
    options = [f"-Xmx{heap_mb}m", "-XX:+UseParallelGC", f"-Djava.io.tmpdir={scratch}"]
    environ["JVM_ARGS"] = " ".join(options)
    environ["FLINK_LOG_DIR"] = str(scratch)

    configuration = Configuration()
    for key, value in {
        **SETTINGS,
        "state.backend.type": {"rocksdb": "rocksdb", "heap": "hashmap"}[state],
        "parallelism.default": str(workers),
        "taskmanager.numberOfTaskSlots": str(workers),
        "taskmanager.memory.managed.size": f"{managed_mb} mb",
        "execution.checkpointing.dir": (scratch / "checkpoints").as_uri(),
        **(settings or {}),
    }.items():
        configuration.set_string(key, value)
    streams = StreamExecutionEnvironment.get_execution_environment(configuration)
    return StreamTableEnvironment.create(streams)


def deal(file: Path, readers: int) -> Path:
    """Deals a file's lines into a new folder, as one file for each reader, each in time order.

    Flink does not split a file of CSV or JSON, and takes a folder's files in no fixed order. So one
    file would leave it a single reader, and more files than readers would make rows late.
    """
    folder = Path(tempfile.mkdtemp())
    hands = [(folder / f"{reader}{file.suffix}").open("wb") for reader in range(readers)]
    with file.open("rb") as lines:
        turn = 0
        while block := lines.read(DEAL_BYTES) + lines.readline():
            hands[turn % readers].write(block)
            turn += 1
    for hand in hands:
        hand.close()
    settle()
    return folder


def measure(job: Any) -> None:
    """Times a submitted job's `JobClient` from when its tasks run, which leaves start-up out."""
    result = job.get_job_execution_result()
    while not result.done() and is_starting(job):
        time.sleep(0.02)
    with timed():
        result.result()


def is_starting(job: Any) -> bool:
    """Whether a task is still being deployed, compiled or given its state.

    The job's own status says RUNNING before that, and only the cluster knows of its tasks.
    """
    client = job._j_job_client
    try:
        graph = get_field_value(client, "miniCluster").getExecutionGraph(client.getJobID()).get()
    except Py4JJavaError:
        # The cluster ends with the job, whose result says how that went.
        return False
    tasks = graph.getAllExecutionVertices().iterator()
    states = {task.getExecutionState().name() for task in tasks}
    return not states or not states.isdisjoint(STARTING)
