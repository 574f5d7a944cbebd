// The page of a relation.

/* global performance */

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");

const { eventually, rowsOf, scenario } = require("./scene");

scenario("a view shows its SQL, rows, chart, operators and rejected rows", async (scene) => {
  const { sql, visit, card, button } = scene;
  await sql(`
    CREATE TABLE sales (id INT PRIMARY KEY, day DATE, amount INT, parts INT);
    CREATE VIEW daily AS SELECT day, sum(amount / parts) AS total FROM sales GROUP BY day;
    INSERT INTO sales VALUES (1, '2024-01-01', 10, 1), (2, '2024-01-02', 20, 1)`);
  await visit("relations/daily");
  const rows = rowsOf(card("Rows"));
  await eventually(card("Definition"), /CREATE VIEW daily AS SELECT day, sum\(amount \/ parts\)/);
  await eventually(rows, ["2024-01-02|20", "2024-01-01|10"]);
  await eventually(card("Chart"), /2024-01-02 00:00:00 UTC[^]*total\s+20/);

  await sql("UPDATE sales SET amount = 25 WHERE id = 2; DELETE FROM sales WHERE id = 1");
  await eventually(rows, ["2024-01-02|25"]);
  await eventually(card("Chart"), /total\s+25/);

  await button("Pause").click();
  await sql("INSERT INTO sales VALUES (3, '2024-01-03', 7, 0), (4, '2024-01-04', 4, 1)");
  await eventually(card("Rejected rows"), /1 failed[^]*error\s+division by zero/);
  await eventually(card("Chart"), /total\s+4/);
  assert.deepEqual(await rows(), ["2024-01-02|25"]);
  await button("Resume").click();
  await eventually(rows, ["2024-01-04|4", "2024-01-02|25"]);

  await eventually(async () => {
    const [[busiest]] = await sql(
      "SELECT operator FROM freshet.operators ORDER BY busy_seconds DESC",
    );
    return busiest.startsWith(await card("Operators").locator(".busiest b").innerText());
  }, true);
  await eventually(card("Operators"), /Aggregate[^]*Scan/);

  await sql("DROP VIEW daily");
  await eventually(scene.page.getByRole("heading", { level: 1 }), "There is no relation “daily”");
});

scenario("numbers are exact, and equal rows are counted", async ({ sql, visit, card, button }) => {
  const [low, high] = ["9007199254740992", "9007199254740993"];
  const long = "1234567890123456789012345678.0123456789";
  await sql(`
    CREATE TABLE exact (n BIGINT, d NUMERIC(38,10));
    CREATE VIEW inlined WITH (materialized = false) AS SELECT count(*) FROM exact;
    INSERT INTO exact VALUES (${high}, ${long}), (${low}, NULL), (${low}, NULL), (95, NULL)`);
  await visit("relations/exact");
  const rows = rowsOf(card("Rows"));
  await eventually(rows, ["95|NULL", `${low}|NULL`, `${low}|NULL`, `${high}|${long}`]);
  await button("n").click();
  await eventually(rows, [`${high}|${long}`, `${low}|NULL`, `${low}|NULL`, "95|NULL"]);
  await sql(`DELETE FROM exact WHERE n = ${low}`);
  await eventually(rows, [`${high}|${long}`, "95|NULL"]);

  await visit("relations/inlined");
  await eventually(rows, ["2"]);
  await sql("DELETE FROM exact");
  await eventually(rows, ["0"]);
});

scenario("of many rows a sample is held, and the chart is of all", async ({ sql, visit, card }) => {
  const burst = (time, from) => `
    INSERT INTO many SELECT '${time}', 1, n FROM generate_series(${from}, ${from + 29_999}) g(n)`;
  await sql("CREATE STREAM many (ts TIMESTAMP, one INT, id INT)");
  await sql(burst("2024-01-01", 0));
  await visit("relations/many");
  await eventually(card("Rows").locator("footer"), /of 5,000 rows\s+A sample/);
  await eventually(card("Chart"), /one\s+30000/);

  // A change that comes between two subscriptions is missed, as a sample may.
  const newest = (insert) => async () => {
    await sql(insert);
    return (await rowsOf(card("Rows"))())[0];
  };
  await eventually(newest("INSERT INTO many VALUES ('2024-01-02', 1, -1)"), /^2024-01-02/);
  await sql(burst("2024-01-03", 30_000));
  await eventually(card("Rows").locator("footer"), /of ([2-4],\d{3}|5,000) rows\s+A sample/);
  await eventually(newest("INSERT INTO many VALUES ('2024-01-04', 1, -1)"), /^2024-01-04/);
});

scenario("a flood of changes is skipped, and the rows come out right", async (scene) => {
  const { page, sql, visit, card } = scene;
  await sql("CREATE TABLE flood (n INT); INSERT INTO flood SELECT * FROM generate_series(1, 4000)");
  await visit("relations/flood");
  await eventually(card("Rows").locator("footer"), /of 4,000 rows\s*$/);
  // With its clock stopped, the page takes all changes to come in one second.
  await page.evaluate(() => void (performance.now = () => 0));
  const again = page.waitForRequest((it) => /SUBSCRIBE.*snapshot = true/.test(it.postData()));
  for (let round = 0; round < 4; round++) await sql("UPDATE flood SET n = n + 10000");
  await again;
  await eventually(async () => (await rowsOf(card("Rows"))())[0], "40001");
  await eventually(card("Rows").locator("footer"), /of 4,000 rows\s*$/);
  await page.reload();
});

scenario("names and data stay text", async ({ page, sql, visit, card }) => {
  const name = `<img src=x onerror=alert(1)> "it's" $(false); a.b/c?d#e%\\`;
  const value = "<script>alert(2)</script> <b>&amp;</b>";
  const quoted = `"${name.replaceAll('"', '""')}"`;
  await sql(`
    CREATE STREAM ${quoted} (ts TIMESTAMPTZ AS PROCTIME(), "<i>" TEXT, ${quoted} INT);
    CREATE VIEW constructor AS SELECT "<i>"::int FROM ${quoted};
    INSERT INTO ${quoted} ("<i>", ${quoted}) VALUES ('${value}', 41)`);
  const hasNoMarkup = async () =>
    assert.equal(await page.locator("main :is(img, script)").count(), 0);

  await visit("");
  const node = card("Pipeline").getByRole("link", { name: "<img" });
  await node.waitFor();
  await hasNoMarkup();
  await node.click();
  await eventually(page.getByRole("heading", { level: 1 }), new RegExp("<img src=x onerror"));
  assert.deepEqual(await card("Rows").locator("td").nth(1).innerText(), value);
  assert.deepEqual(await card("Rows").locator("th").allInnerTexts(), ["ts", "<i>", name]);
  await eventually(card("Chart").locator(".legend b"), "41");
  await eventually(card("Definition"), /CREATE STREAM "<img/);
  await hasNoMarkup();

  const curl = await card("Send rows").locator("code").innerText();
  execFileSync("sh", ["-c", `${curl} -sSf --noproxy '*'`]);
  assert.deepEqual(await sql(`SELECT sum(${quoted}) FROM ${quoted}`), [["42"]]);

  await page.getByRole("navigation", { name: "Feeds" }).getByRole("link").click();
  await eventually(card("Rejected rows"), /<script>alert\(2\)<\/script>/);
  await eventually(card("Why is this view empty?"), /raised errors/);
  await hasNoMarkup();
});
