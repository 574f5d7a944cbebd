// The first page: from an empty server to a chart, and the pipeline as a graph.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");

const { eventually, rowsOf, scenario } = require("./scene");

scenario("an empty server leads to a moving chart", async ({ page, visit, card, button }) => {
  await visit("");
  const curl = await page.locator("code", { hasText: "curl" }).innerText();
  await button("Run this").click();
  await eventually(card("Why is this view empty?"), /No rows have arrived yet[^]*curl/);

  execFileSync("sh", ["-c", `${curl} -sSf --noproxy '*'`]);
  await eventually(card("Chart"), /average\s+21\.5/);
  await card("Chart").locator("canvas").waitFor();
  await eventually(async () => (await rowsOf(card("Rows"))()).join(), /^[^,]+\|1\|21\.5$/);

  execFileSync("sh", ["-c", `${curl.replace("21.5", "1021.5")} -sSf --noproxy '*'`]);
  await eventually(card("Chart"), /average\s+(1021|521)\.5/);
});

scenario("the graph has each relation with its figures", async ({ page, sql, visit, card }) => {
  await sql(`
    DROP STREAM readings CASCADE;
    CREATE TABLE blacklist (name TEXT PRIMARY KEY);
    CREATE STREAM clicks (ts TIMESTAMPTZ, name TEXT, ad INT, WATERMARK FOR ts AS ts - INTERVAL '1 hour')
      WITH (connector = 'generator', kind = 'clicks', rate = 50);
    CREATE VIEW valid AS SELECT * FROM clicks WHERE name NOT IN (SELECT name FROM blacklist);
    CREATE VIEW per_ad AS SELECT ad, count(*) FROM valid GROUP BY ad;
    CREATE VIEW broken AS SELECT 1 / (ad - ad) FROM clicks;
    CREATE SINK out FROM per_ad WITH (connector = 'blackhole')`);
  await visit("");
  const graph = card("Pipeline");
  const node = (name) => graph.locator(`a[href="#/relations/${name}"]`);
  await eventually(graph, /1 stream, 1 table, 3 views, 1 sink/);
  await eventually(node("clicks"), /^clicks\s+[3-7]\d\/s\s[^]*watermark 60 min behind/);
  await eventually(node("blacklist"), /\s0\/s\s+0 rows/);
  await eventually(node("per_ad"), /[1-9]\d* K?B state/);
  await eventually(node("broken"), /[1-9]\d* → 0\/s[^]*[1-9]\d* failed/);
  await eventually(node("out"), /[1-9]\S* to blackhole\s+lag \d/);
  await eventually(graph.locator(".source"), /generator/);

  assert.equal(await graph.locator(".edge").count(), 6);
  assert.equal(await graph.locator(".edge.lookup").count(), 1);
  const chain = ["clicks", "valid", "per_ad", "out"];
  const boxes = await Promise.all(chain.map((name) => node(name).boundingBox()));
  assert.ok(boxes.slice(1).every((box, index) => box.x > boxes[index].x + boxes[index].width));

  await eventually(card("Commits"), /[1-9][\d.]*\/s/);
  await eventually(card("Commit latency"), /[1-9][\d.]* (µs|ms|s)/);
  await eventually(card("Server"), /Memory\s+[1-9]/);

  await page.getByRole("searchbox").fill("out");
  await eventually(() => graph.locator("a .name").allInnerTexts(), ["per_ad", "out"]);
  await page.getByRole("searchbox").fill("");
});

scenario("what is broken comes first", async ({ page, sql, card }) => {
  await sql(`
    ALTER STREAM clicks PAUSE;
    CREATE STREAM lines (line TEXT)
      WITH (connector = 'file', path = '/nonexistent/lines.txt', format = 'text')`);
  await eventually(page.getByRole("note"), /^lines\s+retrying .*lines\.txt/);
  await eventually(async () => (await rowsOf(card("Relations"))())[0], /^lines\|stream\|retrying/);
  await eventually(page.locator('.node[href$="/clicks"]'), /paused\s+0\/s/);
});

scenario("a large pipeline is drawn in parts", async ({ page, sql, card }) => {
  const alias = (_, n) =>
    `CREATE VIEW alias_${n} WITH (materialized = false) AS SELECT * FROM lines`;
  await sql(Array.from({ length: 100 }, alias).join(";"));
  await eventually(card("Pipeline"), /Filter by name to see a part of these 107 relations/);
  await page.getByRole("searchbox").fill("alias_9");
  await eventually(() => card("Pipeline").getByRole("link").count(), 12);
});
