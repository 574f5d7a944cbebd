// "Why is this view empty?"

const { env } = require("node:process");

const { eventually, rowsOf, scenario } = require("./scene");

const QUESTION = "Why is this view empty?";
const minutes = (stream) => `
  SELECT window_end, count(*) FROM TUMBLE(${stream}, ts, INTERVAL '1 minute')
  GROUP BY window_end EMIT ON WINDOW CLOSE`;

scenario("the source is retrying", async ({ page, sql, visit, card }) => {
  await sql(`
    CREATE STREAM lines (line TEXT)
      WITH (connector = 'file', path = '/nonexistent/lines.txt', format = 'text');
    CREATE VIEW lengths AS SELECT length(line) FROM lines`);
  await visit("relations/lengths");
  await eventually(card(QUESTION), /The source is retrying[^]*lines\.txt/);
  await sql("ALTER STREAM lines PAUSE");
  await eventually(card(QUESTION), /The source is paused[^]*ALTER STREAM lines RESUME/);
  await card(QUESTION).getByRole("link", { name: "lines" }).click();
  await eventually(page.getByRole("heading", { level: 1 }), "lines");
});

scenario("no rows yet, then only late ones, then none of that", async ({ sql, visit, card }) => {
  await sql(`
    CREATE STREAM events (ts TIMESTAMP, WATERMARK FOR ts AS ts);
    CREATE VIEW per_minute AS ${minutes("events")}`);
  await visit("relations/per_minute");
  await eventually(card(QUESTION), /No rows have arrived yet[^]*curl \S+\/ingest\/events /);

  await sql("ALTER STREAM events ADVANCE WATERMARK TO '2024-01-01'");
  await sql("INSERT INTO events VALUES ('2020-01-01'), ('2020-01-02')");
  await eventually(card(QUESTION), /The rows were late[^]*2 rows/);
  await eventually(card("Rejected rows"), /2 late[^]*had closed/);

  await sql("INSERT INTO events VALUES ('2024-02-01'), ('2024-02-02')");
  await eventually(rowsOf(card("Rows")), ["2024-02-01 00:01:00|1"]);
  await eventually(() => card(QUESTION).count(), 0);
});

scenario("the watermark is held back by a partition", async ({ sql, visit, card }) => {
  await sql(`
    CREATE STREAM topic (ts TIMESTAMP, WATERMARK FOR ts AS ts) WITH (${env.TOPIC}, format = 'csv');
    CREATE VIEW held AS ${minutes("topic")}`);
  await visit("relations/held");
  await eventually(card(QUESTION), /closed no window yet[^]*held back by partition 1\./);
  const partitions = async () => (await rowsOf(card("Partitions"))()).join("\n");
  await eventually(partitions, /^topic\|1 holds the watermark\|0\|.* behind\ntopic\|0 \|0\|/);
});

scenario("no row matches", async ({ sql, visit, card }) => {
  await sql("CREATE VIEW future AS SELECT * FROM events WHERE ts > '2100-01-01'");
  await visit("relations/future");
  await eventually(card(QUESTION), /No row matches the query[^]*Filter: ts >/);
});
