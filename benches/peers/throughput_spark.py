"""A job in Spark Structured Streaming, from files to files, with its default state on the heap."""

import os
import tempfile
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from protocol import settle, timed
from throughput import Case

# Spark is faster the larger its batches, and with only one it would not be streaming.
BATCHES = 10

CLICKS = "ts TIMESTAMP, name STRING, ad INT, cost DECIMAL(10, 2)"
LINES = "ts TIMESTAMP, line STRING"
WORDS = "SELECT ts, explode(split(line, ' ')) AS word FROM input"

# The end of its input closes no window, so a last row does. That row's own windows stay open.
LAST_CLICK = b"2100-01-01 00:00:00.000,nobody,0,0.00\n"
LAST_LINE = b"2100-01-01 00:00:00.000,nothing\n"

QUERIES = {
    "blacklist": """
        SELECT window.end, ad, count(*), sum(cost)
        FROM input LEFT ANTI JOIN blacklist USING (name)
        GROUP BY window(ts, '10 seconds'), ad""",
    "word_count": f"SELECT word, count(*) FROM ({WORDS}) GROUP BY word",
    # A stream has no row_number(), so a second aggregation ranks the words.
    "top_words": f"""
        WITH windows AS (
          SELECT window, word, count(*) AS uses FROM ({WORDS})
          GROUP BY window(ts, '60 seconds', '20 seconds'), word
        ), tops AS (
          SELECT window, slice(sort_array(collect_list(struct(-uses AS less, word))), 1, 3) AS top
          FROM windows GROUP BY window
        )
        SELECT window.end, place + 1, entry.word, -entry.less
        FROM tops LATERAL VIEW posexplode(top) AS place, entry""",
    "user_totals": "SELECT name, count(*), sum(cost), max(cost) FROM input GROUP BY name",
    "ad_counts": """
        SELECT window.end, ad, count(*) FROM input
        GROUP BY window(ts, '10 seconds', '2 seconds'), ad""",
}


def run(case: Case) -> None:
    """Warms up, and runs the job once."""
    spark = session(case.workers)
    blacklist = spark.read.schema("name STRING").csv(str(case.blacklist))
    blacklist.cache().hint("broadcast").createOrReplaceTempView("blacklist")
    prepare(spark, case.warm_up()).start().awaitTermination()
    query = prepare(spark, case).start()
    with timed():
        query.awaitTermination()


def prepare(spark: Any, case: Case) -> Any:
    """The job as a `DataStreamWriter`, ready to start."""
    last_row = b"" if case.is_running_total else LAST_LINE if case.reads_lines else LAST_CLICK
    reader = spark.readStream.schema(LINES if case.reads_lines else CLICKS)
    rows = reader.option("maxFilesPerTrigger", 1).csv(str(cut(case.file, last_row)))
    if not case.is_running_total:
        rows = rows.withWatermark("ts", "4 seconds")
    rows.createOrReplaceTempView("input")

    def log_upserts(batch: Any, _: int) -> None:
        batch.write.mode("append").csv(str(case.output))

    writer = spark.sql(QUERIES[case.job]).writeStream.trigger(availableNow=True)
    writer = writer.option("checkpointLocation", tempfile.mkdtemp())
    if case.is_running_total:
        return writer.outputMode("update").foreachBatch(log_upserts)
    writer = writer.format("csv").option("timestampFormat", "yyyy-MM-dd HH:mm:ss")
    return writer.option("path", str(case.output))


def session(workers: int) -> Any:
    """Spark in one JVM on loopback, with no more partitions than workers."""
    scratch = tempfile.mkdtemp()
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {
        "spark.master": f"local[{workers}]",
        "spark.sql.shuffle.partitions": str(workers),
        "spark.driver.memory": "4g",
        "spark.driver.extraJavaOptions": f"-XX:+UseParallelGC -Djava.io.tmpdir={scratch}",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": scratch,
    }
    return SparkSession.builder.config(map=settings).getOrCreate()


def cut(file: Path, last_row: bytes) -> Path:
    """Cuts a file into a new folder with one file for each batch."""
    folder = Path(tempfile.mkdtemp())
    size = file.stat().st_size // BATCHES + 1
    with file.open("rb") as lines:
        for batch in range(BATCHES):
            piece = folder / f"{batch}.csv"
            with piece.open("wb") as out:
                out.writelines([lines.read(size), lines.readline()])
                if batch == BATCHES - 1:
                    out.write(last_row)
            # Spark takes files in the order of these times.
            os.utime(piece, (batch, batch))
    settle()
    return folder


if __name__ == "__main__":
    run(Case.from_arguments())
