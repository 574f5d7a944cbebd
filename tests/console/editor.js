// The SQL editor.

const assert = require("node:assert/strict");

const { eventually, rowsOf, scenario } = require("./scene");

const text = (page) => page.getByRole("textbox", { name: "SQL" });
const state = (card) => card("Editor").getByRole("status");

async function write(page, sql) {
  await text(page).press("Control+a");
  await (sql ? page.keyboard.insertText(sql) : page.keyboard.press("Backspace"));
}

async function run(page, sql) {
  await write(page, sql);
  await page.keyboard.press("Control+Enter");
}

scenario("a script shows what each statement gave", async ({ page, visit, card }) => {
  await visit("sql");
  await run(
    page,
    `CREATE TABLE orders (quantity BIGINT, "Unit Price" INT); DROP TABLE IF EXISTS absent;
     INSERT INTO orders VALUES (9223372036854775807, NULL); SELECT * FROM orders`,
  );
  await eventually(state(card), /^Done in/);
  await eventually(card("Results"), /CREATE TABLE[^]*does not exist, skipping[^]*INSERT 0 1/);
  await eventually(rowsOf(card("Results")), ["9223372036854775807|NULL"]);

  await run(page, "SELECT * FROM generate_series(1, 1500)");
  await eventually(card("Results").locator("footer"), /1–100 of 1,000 rows\s+There are more/);
  await page.getByRole("button", { name: "Next page" }).click();
  await eventually(async () => (await rowsOf(card("Results"))())[0], "101");
});

scenario("keywords, relations and columns are completed", async ({ page, card }) => {
  await card("Relations").getByRole("button", { name: "orders" }).waitFor();
  const complete = async (before, typed, expected) => {
    await write(page, before);
    await page.keyboard.type(typed);
    await eventually(page.getByRole("option").first(), expected);
    await page.keyboard.press("Tab");
    return text(page).innerText();
  };
  assert.equal(await complete("", "subs", /^SUBSCRIBE/), "SUBSCRIBE");
  assert.equal(await complete("TABLE ", "ord", /^orders/), "TABLE orders");
  const from = "SELECT 1 FROM orders o WHERE ";
  assert.equal(await complete(from, "qua", /^quantity/), `${from}quantity`);
  assert.equal(await complete(from, "o.Un", /Unit Price/), `${from}o."Unit Price"`);
  assert.equal(await complete("TABLE ", "freshet.why", /^why_empty/), "TABLE freshet.why_empty");
});

scenario("an error is shown at its position", async ({ page, card }) => {
  await run(page, "SELECT 1;\nSELECT '🌊🌊', quantty FROM orders");
  await eventually(card("Results").getByRole("alert"), /quantty[^]*Line 2, column 14[^]*42703/);
  await eventually(text(page).locator(".error"), "quantty");

  // A selection is run alone, and its positions count from where it starts.
  await write(page, "not SQL;\nSELECT * FROM nowhere");
  await eventually(() => text(page).locator(".error").count(), 0);
  await page.keyboard.press("Shift+Home");
  await page.keyboard.press("Control+Enter");
  await eventually(card("Results").getByRole("alert"), /nowhere[^]*Line 2, column 15/);
  await eventually(text(page).locator(".error"), "nowhere");
});

scenario("a statement is cancelled, with the rest of its script", async ({ page, sql, card }) => {
  await run(page, "SELECT count(*) FROM generate_series(1, 1000000000000); DROP TABLE orders");
  await card("Results").locator("th").waitFor();
  const aborted = page.waitForEvent("requestfailed", (it) => it.postData().includes("DROP TABLE"));
  await page.getByRole("button", { name: "Cancel" }).click();
  await aborted;
  await eventually(state(card), /^Cancelled/);
  assert.deepEqual(await sql("SELECT count(*) FROM orders"), [["1"]]);
});

scenario("SUBSCRIBE shows changes as they come", async ({ page, sql, card }) => {
  await run(page, "SUBSCRIBE orders");
  await eventually(state(card), "Following");
  await sql("UPDATE orders SET quantity = 2");
  const changes = async () => (await rowsOf(card("Results"))()).map((it) => it.replace(/\d+/, ""));
  const old = "9223372036854775807|NULL";
  await eventually(changes, ["|1|2|NULL", `|-1|${old}`, `|1|${old}`]);

  await sql("INSERT INTO orders SELECT n, 1 FROM generate_series(1, 3000) g(n)");
  await eventually(card("Results").locator("footer"), /of 1,000 rows\s+3,003 changes/);
  await page.keyboard.press("Escape");
  await eventually(state(card), /^Cancelled/);
});

scenario("another page adds to the draft, which outlasts a reload", async (scene) => {
  const { page, visit, card, button } = scene;
  await visit("relations/orders");
  await button("Query").click();
  await eventually(text(page), /^SUBSCRIBE orders\s+SELECT \* FROM orders LIMIT 100;$/);
  await page.keyboard.press("Control+Enter");
  await eventually(card("Results").locator("footer"), /^100 rows/);
  await page.reload();
  await eventually(text(page), /^SUBSCRIBE orders/);
});
