-- Custom state per key: a moving average and a state machine for each sensor, each written as a
-- function from a state and a row to the next state.
--
--   freshet run sql/custom_state.sql

CREATE STREAM readings (sensor TEXT, degrees DOUBLE PRECISION);

-- STRICT skips NULL readings, and without an INITCOND the first reading is the first state.
CREATE FUNCTION smooth(average DOUBLE PRECISION, degrees DOUBLE PRECISION)
  RETURNS DOUBLE PRECISION LANGUAGE SQL STRICT
  RETURN 0.75 * average + 0.25 * degrees;
CREATE AGGREGATE smoothed(DOUBLE PRECISION) (SFUNC = smooth, STYPE = DOUBLE PRECISION);

-- An alarm goes off at the second reading above 90 in a row, and stays on until one is below 70.
-- The state is {is the alarm on, hot readings in a row}.
CREATE FUNCTION watch(state INT[], degrees DOUBLE PRECISION) RETURNS INT[] LANGUAGE SQL STRICT
  RETURN CASE WHEN degrees > 90 THEN ARRAY[greatest(state[1], least(state[2], 1)), state[2] + 1]
              WHEN degrees < 70 THEN ARRAY[0, 0]
              ELSE ARRAY[state[1], 0] END;
CREATE FUNCTION is_on(state INT[]) RETURNS BOOLEAN LANGUAGE SQL RETURN state[1] = 1;
CREATE AGGREGATE alarm(DOUBLE PRECISION) (
  SFUNC = watch, STYPE = INT[], INITCOND = '{0,0}', FINALFUNC = is_on
);

-- The view stores two states for each sensor, and no readings.
CREATE VIEW sensors AS
  SELECT sensor, smoothed(degrees), alarm(degrees) FROM readings GROUP BY sensor;

INSERT INTO readings VALUES
  ('boiler', 80), ('oven', 96), ('boiler', 92), ('oven', 80), ('boiler', 95), ('oven', 96);

SELECT * FROM sensors ORDER BY sensor;
-->  sensor | smoothed | alarm
--> --------+----------+-------
-->  boiler |       86 | t
-->  oven   |       93 | f

-- 78 is not cool enough to end the boiler's alarm.
INSERT INTO readings VALUES ('boiler', 78), ('oven', NULL), ('oven', 97);

SELECT * FROM sensors ORDER BY sensor;
-->  sensor | smoothed | alarm
--> --------+----------+-------
-->  boiler |       84 | t
-->  oven   |       94 | t
