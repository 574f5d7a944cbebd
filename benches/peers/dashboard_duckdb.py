"""Stores a CSV file as the DuckDB table `clicks`, and times queries over it."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import duckdb

from protocol import settle, tell, timed


def main() -> None:
    """For each query, tells the seconds of its median run, its number of rows, and each row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--runs", type=int, required=True)
    parser.add_argument("file")
    parser.add_argument("columns")
    parser.add_argument("queries", nargs="+")
    args = parser.parse_args()

    path = str(Path(tempfile.gettempdir()) / "clicks.duckdb")
    with duckdb.connect(path, config={"threads": args.workers}) as db:
        db.execute(f"CREATE TABLE clicks ({args.columns})")
        quoted = args.file.replace("'", "''")
        db.execute(f"COPY clicks FROM '{quoted}' (FORMAT csv, HEADER false)")
        db.execute("CHECKPOINT")
    settle()

    with duckdb.connect(path, config={"threads": args.workers}) as db:
        db.execute("SET enable_progress_bar = false")
        for query in args.queries:
            rows = db.execute(query).fetchall()
            seconds = []
            with timed():
                for _ in range(args.runs):
                    started = time.perf_counter()
                    db.execute(query).fetchall()
                    seconds.append(time.perf_counter() - started)
            tell(statistics.median(seconds))
            tell(len(rows))
            for row in rows:
                tell("|".join(map(str, row)))


if __name__ == "__main__":
    main()
