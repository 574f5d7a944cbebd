// node-postgres, which sends parameters as text and leaves their types to the server.

const assert = require("node:assert/strict");
const { Buffer } = require("node:buffer");
const { after, test } = require("node:test");
const pg = require("pg");

const pool = new pg.Pool({ max: 4 });
after(() => pool.end());

const rows = async (text, values) => (await pool.query({ text, values, rowMode: "array" })).rows;

const ROW = {
  a_bool: true,
  a_int2: -32768,
  a_int4: 2147483647,
  a_int8: "-9223372036854775807",
  a_float4: 1.5,
  a_float8: 0.1,
  a_numeric: "-12345678901234567890.1234",
  a_text: 'it\'s \\ "é" 🌊',
  a_varchar: "short",
  a_bytea: Buffer.from("00ff5c27", "hex"),
  a_date: new Date(2024, 1, 29),
  a_time: "23:59:58.123",
  a_timestamp: new Date(1969, 6, 20, 20, 17, 40, 123),
  a_timestamptz: new Date("2026-03-29T01:30:00.123Z"),
  a_interval: { days: 3, hours: 4, minutes: 5, seconds: 6 },
  a_uuid: "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
  a_json: [1],
  a_jsonb: { a: [1, null] },
  a_ints: [1, null, -3],
  a_texts: ["a,b", null, "", '"'],
};

test("every type goes both ways", async () => {
  const [read] = (await pool.query(`SELECT ${Object.keys(ROW)} FROM every_type`)).rows;
  assert.deepEqual({ ...read, a_interval: { ...read.a_interval } }, ROW);
  // The driver would send a bare array as one of SQL's.
  const values = Object.values({ ...read, a_json: JSON.stringify(read.a_json) });
  const marks = values.map((_, index) => `$${index + 1}`);
  const inserted = await pool.query(`INSERT INTO every_type VALUES (1, ${marks})`, values);
  assert.equal(inserted.rowCount, 1);
  assert.deepEqual(await rows("SELECT * FROM unlike_row_0"), []);
});

test("a pool's writes show in the view", async () => {
  const insert = { name: "click", text: "INSERT INTO clicks (ts, ad) VALUES ($1, $2)" };
  await Promise.all(Array.from({ length: 20 }, () => pool.query(insert, [new Date(), 7])));
  const spend = await rows("SELECT * FROM spend WHERE ad = ANY($1)", [[7]]);
  assert.deepEqual(spend, [[7, "20", "5.00"]]);
});

test("each statement of a string has its result", async () => {
  const results = await pool.query("INSERT INTO accounts VALUES (1, 'ada'); SELECT 1 WHERE false");
  const tags = results.map((result) => `${result.command} ${result.rowCount}`);
  assert.deepEqual(tags, ["INSERT 1", "SELECT 0"]);
});

test("an error has its fields, and fails the transaction", async (t) => {
  const client = await pool.connect();
  t.after(() => client.release());
  await client.query("BEGIN");
  await client.query("INSERT INTO accounts VALUES ($1, $2)", [2, "bob"]);
  await assert.rejects(client.query("SELECT nope FROM spend"), { code: "42703", position: "8" });
  assert.equal((await client.query("COMMIT")).command, "ROLLBACK");
  assert.deepEqual(await rows("SELECT id FROM accounts WHERE id = 2"), []);
});

test("a subscription is a query's row events", async () => {
  const client = await pool.connect();
  const changes = client.query(new pg.Query('SUBSCRIBE sales."Order Lines"'));
  const first = new Promise((resolve, reject) => changes.on("row", resolve).on("error", reject));
  await pool.query('INSERT INTO sales."Order Lines" VALUES (1, 10)');
  const { diff, line, Order } = await first.finally(() => client.release(true));
  assert.deepEqual([Number(diff), line, Order], [1, 1, "10"]);
});
