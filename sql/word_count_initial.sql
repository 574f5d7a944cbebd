-- A running word count that starts from given counts. In one terminal:
--
--   nc -lk 9999
--
-- and in another:
--
--   freshet run sql/word_count_initial.sql --data counts_from_initial
--
-- It starts with Hello 10 and world 5. Type `Hello spark` into nc: the counts are Hello 11, spark 1
-- and world 5. Ctrl-C stops it, and the same command goes on from there.

CREATE TABLE IF NOT EXISTS initial_counts (word TEXT PRIMARY KEY, count INT NOT NULL);
INSERT INTO initial_counts VALUES ('Hello', 10), ('world', 5) ON CONFLICT DO NOTHING;

CREATE STREAM IF NOT EXISTS lines (line TEXT)
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'text');

-- The table stays an input: correct a count in it at any time, and the total follows.
CREATE VIEW IF NOT EXISTS counts AS
  SELECT word, sum(count) AS count
  FROM (
    SELECT word, count FROM initial_counts
    UNION ALL
    SELECT word, 1 FROM lines, regexp_split_to_table(line, '\s+') AS word WHERE word <> ''
  ) AS amounts
  GROUP BY word;

SUBSCRIBE counts;
