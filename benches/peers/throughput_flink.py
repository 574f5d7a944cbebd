"""A job in Flink SQL, from files to files that its checkpoints commit."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pyflink
from pyflink.common import Encoder
from pyflink.datastream.connectors.file_system import FileSink
from pyflink.table import ChangelogMode, Schema, TableDescriptor

import flink
from throughput import Case

CLICKS = "name STRING, ad INT, cost DECIMAL(10, 2)"
LINES = "line STRING"
WORDS = "SELECT ts, word FROM input CROSS JOIN UNNEST(SPLIT(line, ' ')) AS split (word)"

QUERIES = {
    "blacklist": """
        WITH valid_clicks AS (SELECT * FROM input WHERE NOT blacklisted(name))
        SELECT window_end, ad, COUNT(*) AS clicks, SUM(cost) AS cost
        FROM TABLE(TUMBLE(TABLE valid_clicks, DESCRIPTOR(ts), INTERVAL '10' SECOND))
        GROUP BY window_start, window_end, ad""",
    "word_count": f"SELECT word, COUNT(*) AS uses FROM ({WORDS}) GROUP BY word",
    "top_words": f"""
        WITH words AS ({WORDS}), windows AS (
          SELECT window_start, window_end, word, COUNT(*) AS uses
          FROM TABLE(HOP(TABLE words, DESCRIPTOR(ts), INTERVAL '20' SECOND, INTERVAL '60' SECOND))
          GROUP BY window_start, window_end, word
        )
        SELECT window_end, place, word, uses FROM (
          SELECT *, ROW_NUMBER() OVER (
            PARTITION BY window_start, window_end ORDER BY uses DESC, word
          ) AS place
          FROM windows
        )
        WHERE place <= 3""",
    "user_totals": """
        SELECT name, COUNT(*) AS clicks, SUM(cost) AS cost, MAX(cost) AS dearest
        FROM input GROUP BY name""",
    "ad_counts": """
        SELECT window_end, ad, COUNT(*) AS clicks
        FROM TABLE(HOP(TABLE input, DESCRIPTOR(ts), INTERVAL '2' SECOND, INTERVAL '10' SECOND))
        GROUP BY window_start, window_end, ad""",
}


def run(case: Case) -> None:
    """Warms up, and runs the job once."""
    submit(case.warm_up()).get_job_execution_result().result()
    flink.measure(submit(case))


def submit(case: Case) -> Any:
    """Starts the job on a cluster of its own, and returns its `JobClient`."""
    settings = {"pipeline.global-job-parameters": f"blacklist:{case.blacklist}"}
    tables = flink.environment(case.state, case.workers, case.memory_mb, settings=settings)
    tables.execute_sql(f"""
        CREATE TABLE input (
          ts TIMESTAMP(3), {LINES if case.reads_lines else CLICKS},
          WATERMARK FOR ts AS ts - INTERVAL '4' SECOND
        ) WITH (
          'connector' = 'filesystem', 'format' = 'csv',
          'path' = '{flink.deal(case.file, case.workers)}'
        )""")
    if case.job == "blacklist":
        tables.execute_sql(
            f"CREATE TEMPORARY FUNCTION blacklisted AS 'Blacklisted' USING JAR '{function_jar()}'"
        )
    answer = tables.sql_query(QUERIES[case.job])
    if case.is_running_total:
        return submit_upserts(tables, answer, case.output)
    return submit_windows(answer, case.output)


def submit_windows(answer: Any, output: Path) -> Any:
    """Starts a job that appends rows to CSV files."""
    sink = TableDescriptor.for_connector("filesystem").option("path", str(output)).format("csv")
    return answer.execute_insert(sink.build()).get_job_client()


def submit_upserts(tables: Any, answer: Any, output: Path) -> Any:
    """Starts a job that logs each key's new rows, which SQL's own file sink refuses to take."""
    upserts = tables.to_changelog_stream(
        answer, Schema.new_builder().build(), ChangelogMode.upsert()
    )
    upserts.sink_to(FileSink.for_row_format(str(output), Encoder.simple_string_encoder()).build())
    return upserts.get_execution_environment().execute_async()


def function_jar() -> Path:
    """Compiles Blacklisted.java. A function in Python would send every row to another process."""
    classes = Path(tempfile.mkdtemp())
    jar = classes.with_suffix(".jar")
    libraries = Path(pyflink.__file__).with_name("lib") / "*"
    source = Path(__file__).with_name("Blacklisted.java")
    subprocess.run(["javac", "-proc:none", "-cp", libraries, "-d", classes, source], check=True)
    subprocess.run(["jar", "--create", "--file", jar, "-C", classes, "."], check=True)
    return jar


if __name__ == "__main__":
    run(Case.from_arguments())
