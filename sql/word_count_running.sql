-- A running word count that outlives a restart. In one terminal:
--
--   nc -lk 9999
--
-- and in another:
--
--   freshet run sql/word_count_running.sql --data counts
--
-- Type `Hello spark` into nc twice. Stop Freshet with Ctrl-C, run the same command again, and type
-- `Hello haha`: the counts are Hello 3, spark 2 and haha 1. A count that changes shows as its old
-- row with a diff of -1, then its new row with a diff of 1.

-- The second run finds the stream and the view in the directory `counts`, and leaves them be.
CREATE STREAM IF NOT EXISTS lines (line TEXT)
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'text');

CREATE VIEW IF NOT EXISTS counts AS
  SELECT word, count(*) FROM lines, regexp_split_to_table(line, '\s+') AS word
  WHERE word <> '' GROUP BY word;

SUBSCRIBE counts;
