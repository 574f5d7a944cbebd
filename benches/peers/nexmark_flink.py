"""The queries of nexmark.sql on Flink, each once for its answer and then timed.

The other end is ../src/nexmark/mod.rs.
"""

import argparse
import json
import re
import shutil
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from pyflink.table import TableDescriptor

import flink

STREAMS = ("person", "auction", "bid")

# The distinct counts of one key are spread over all workers.
SETTINGS = {"table.optimizer.distinct-agg.split.enabled": "true"}


def catalog(events: str, readers: int, workers: int, queries: list[str]) -> Any:
    """An environment with the streams, read from the files named `events`, and the queries."""
    tables = flink.environment("rocksdb", workers, settings=SETTINGS)
    folders = {stream: flink.deal(Path(f"{events}-{stream}.csv"), readers) for stream in STREAMS}
    script = re.sub("--.*", "", Path(__file__).with_name("nexmark.sql").read_text())
    for statement in script.format(**folders).split(";")[:-1]:
        if statement.split()[2] in (*STREAMS, *queries):
            tables.execute_sql(statement)
    return tables


def write_answer(view: Any, answer: Path) -> None:
    """Runs a view, and writes the rows that its changes leave, with tabs between their values."""
    folder = Path(tempfile.mkdtemp())
    sink = TableDescriptor.for_connector("filesystem").option("path", str(folder))
    sink = sink.format("debezium-json")
    sink = sink.option("debezium-json.encode.decimal-as-plain-number", "true")
    view.execute_insert(sink.build()).wait()

    counts: Counter[str] = Counter()
    for part in folder.glob("part-*"):
        with part.open() as lines:
            for line in lines:
                change = json.loads(line, parse_int=str, parse_float=str)
                row, weight = (change["after"], 1) if change["after"] else (change["before"], -1)
                counts["\t".join("NULL" if it is None else it for it in row.values())] += weight
    shutil.rmtree(folder)
    if any(count < 0 for count in counts.values()):
        raise ValueError("Flink retracted a row that it had not emitted")
    answer.write_text("".join(f"{row}\n" for row in counts.elements()))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--runs", type=int, required=True)
    parser.add_argument("--checked", required=True)
    parser.add_argument("--timed", required=True)
    parser.add_argument("--answers", type=Path, required=True)
    parser.add_argument("queries", nargs="*")
    args = parser.parse_args()

    # Of a small input, one reader could be through its file in time to take the other's, too late.
    checked = catalog(args.checked, 1, args.workers, args.queries)
    timed = catalog(args.timed, args.workers, args.workers, args.queries)
    for query in args.queries:
        write_answer(checked.from_path(query), args.answers / query)
        for _ in range(args.runs):
            job = timed.from_path(query).execute_insert(
                TableDescriptor.for_connector("blackhole").build()
            )
            flink.measure(job.get_job_client())


if __name__ == "__main__":
    main()
