-- Word count for each three seconds of lines from a socket. In one terminal:
--
--   nc -lk 9999
--
-- and in another:
--
--   freshet run sql/word_count_batches.sql
--
-- Then type into nc: `Hello spark Hello` shows Hello 2 and spark 1 within three seconds, and the
-- next batch starts from nothing. Ctrl-C stops it.

-- `ts` is the time of arrival, so the clock closes each batch even if no more lines come.
CREATE STREAM lines (line TEXT, ts TIMESTAMPTZ AS PROCTIME())
  WITH (connector = 'socket', connect = 'localhost:9999', format = 'text');

CREATE VIEW words AS
  SELECT ts, word FROM lines, regexp_split_to_table(line, '\s+') AS word WHERE word <> '';

CREATE VIEW batch_counts AS
  SELECT window_end, word, count(*) FROM TUMBLE(words, ts, INTERVAL '3 seconds')
  GROUP BY window_end, word
  EMIT ON WINDOW CLOSE;

SUBSCRIBE batch_counts;
