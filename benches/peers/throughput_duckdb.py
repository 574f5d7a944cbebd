"""A job as one batch query, into a table in memory. Writing the answer out is not timed."""

import tempfile

import duckdb

from protocol import timed
from throughput import Case

CLICKS = {"ts": "TIMESTAMP", "name": "TEXT", "ad": "INT", "cost": "NUMERIC(10,2)"}
LINES = {"ts": "TIMESTAMP", "line": "TEXT"}

# A sliding window is summed from panes one slide long, which is faster than repeating each row.
QUERIES = {
    "blacklist": """
        SELECT time_bucket(INTERVAL 10 SECOND, ts) + INTERVAL 10 SECOND, ad, count(*), sum(cost)
        FROM input ANTI JOIN blacklist USING (name)
        GROUP BY time_bucket(INTERVAL 10 SECOND, ts), ad""",
    "word_count": """
        SELECT word, count(*) FROM (SELECT unnest(string_split(line, ' ')) AS word FROM input)
        GROUP BY word""",
    "top_words": """
        WITH words AS (
          SELECT time_bucket(INTERVAL 20 SECOND, ts) AS pane,
                 unnest(string_split(line, ' ')) AS word
          FROM input
        ), panes AS (
          SELECT pane, word, count(*) AS uses FROM words GROUP BY ALL
        ), windows AS (
          SELECT pane + reach AS window_end, word, sum(uses) AS uses
          FROM panes, (SELECT to_seconds(20 * n) AS reach FROM generate_series(1, 3) AS _(n))
          GROUP BY ALL
        )
        SELECT window_end,
               row_number() OVER (PARTITION BY window_end ORDER BY uses DESC, word) AS place,
               word, uses
        FROM windows QUALIFY place <= 3""",
    "user_totals": "SELECT name, count(*), sum(cost), max(cost) FROM input GROUP BY name",
    "ad_counts": """
        WITH panes AS (
          SELECT time_bucket(INTERVAL 2 SECOND, ts) AS pane, ad, count(*) AS clicks
          FROM input GROUP BY ALL
        )
        SELECT pane + reach, ad, sum(clicks)
        FROM panes, (SELECT to_seconds(2 * n) AS reach FROM generate_series(1, 5) AS _(n))
        GROUP BY ALL""",
}


def run(case: Case) -> None:
    """Runs the job once."""
    database = duckdb.connect(
        config={
            "threads": case.workers,
            "preserve_insertion_order": False,
            "temp_directory": tempfile.mkdtemp(),
        }
    )
    database.execute("SET enable_progress_bar = false")
    # It guesses that an unsniffed file has a few rows, and would hash the clicks to join them.
    database.execute("SET disabled_optimizers = 'build_side_probe_side'")
    plain = {"header": False, "auto_detect": False}
    database.read_csv(case.blacklist, columns={"name": "TEXT"}, **plain).create("blacklist")
    columns = LINES if case.reads_lines else CLICKS
    database.read_csv(case.file, columns=columns, **plain).create_view("input")
    with timed():
        database.execute(f"CREATE TABLE answer AS {QUERIES[case.job]}")
    database.table("answer").write_csv(str(case.output), header=False)


if __name__ == "__main__":
    run(Case.from_arguments())
