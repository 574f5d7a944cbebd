-- The three hottest words of the last 60 seconds, every 20 seconds.
--
--   freshet run sql/hot_words.sql
--
-- To rank lines from a socket as they come, take the stream of word_count_batches.sql instead.

CREATE STREAM lines (ts TIMESTAMPTZ NOT NULL, line TEXT, WATERMARK FOR ts AS ts);

CREATE VIEW words AS
  SELECT ts, word FROM lines, regexp_split_to_table(line, '\s+') AS word WHERE word <> '';

-- A ranking appears once, when its window closes. Without the last line it would be kept up to
-- date while the window is open.
CREATE VIEW hot_words AS
  SELECT * FROM (
    SELECT window_end,
           row_number() OVER (PARTITION BY window_end ORDER BY count(*) DESC, word) AS place,
           word, count(*)
    FROM HOP(words, ts, INTERVAL '20 seconds', INTERVAL '60 seconds')
    GROUP BY window_end, word
  ) AS ranked
  WHERE place <= 3
  EMIT ON WINDOW CLOSE;

INSERT INTO lines VALUES
  ('2025-06-01 12:00:05+00', 'spark spark spark hadoop'),
  ('2025-06-01 12:00:15+00', 'hadoop hive kafka'),
  ('2025-06-01 12:00:30+00', 'kafka flink kafka kafka');

INSERT INTO lines VALUES
  ('2025-06-01 12:00:50+00', 'flink hive flink'),
  ('2025-06-01 12:01:10+00', 'flink rust rust'),
  ('2025-06-01 12:01:20+00', 'rust');

-- By 12:01:20 the first two lines are more than 60 seconds old, and spark has left the list.
SELECT * FROM hot_words ORDER BY window_end, place;
-->        window_end       | place |  word  | count
--> ------------------------+-------+--------+-------
-->  2025-06-01 12:00:20+00 |     1 | spark  |     3
-->  2025-06-01 12:00:20+00 |     2 | hadoop |     2
-->  2025-06-01 12:00:20+00 |     3 | hive   |     1
-->  2025-06-01 12:00:40+00 |     1 | kafka  |     4
-->  2025-06-01 12:00:40+00 |     2 | spark  |     3
-->  2025-06-01 12:00:40+00 |     3 | hadoop |     2
-->  2025-06-01 12:01:00+00 |     1 | kafka  |     4
-->  2025-06-01 12:01:00+00 |     2 | flink  |     3
-->  2025-06-01 12:01:00+00 |     3 | spark  |     3
-->  2025-06-01 12:01:20+00 |     1 | flink  |     4
-->  2025-06-01 12:01:20+00 |     2 | kafka  |     3
-->  2025-06-01 12:01:20+00 |     3 | rust   |     2
