// What every page has: signing in, the keyboard, themes, and a server that comes and goes.

/* global document, getComputedStyle, window */

const assert = require("node:assert/strict");
const { Buffer } = require("node:buffer");
const { env, stdout } = require("node:process");

const { eventually, rowsOf, scenario } = require("./scene");

const REFUSED = /status of 401/;

async function signIn(page, role, password) {
  await page.getByLabel("Role").fill(role);
  await page.getByLabel("Password").fill(password);
  await page.keyboard.press("Enter");
}

scenario(
  "a role signs in, and sees only what it may",
  async ({ page, sql, visit, card, button }) => {
    await sql(`
      CREATE TABLE salaries (name TEXT, amount INT);
      CREATE VIEW headcount AS SELECT count(*) AS people FROM salaries;
      INSERT INTO salaries VALUES ('ada', 1);
      CREATE USER bi PASSWORD 'reader'; GRANT SELECT ON headcount TO bi`);
    await page.clock.install();
    await visit("");
    await signIn(page, "bi", "wrong");
    await eventually(page.getByRole("alert"), /password authentication failed/);
    await signIn(page, "bi", "reader");
    await eventually(rowsOf(card("Relations")), ["headcount|view|1"]);

    await visit("relations/salaries");
    await eventually(page.getByRole("main"), /There is no relation[^]*bi has no privilege/);
    await visit("relations/headcount");
    await eventually(rowsOf(card("Rows")), ["1"]);
    await eventually(card("Definition"), /CREATE VIEW headcount/);
    assert.equal(await card("Operators").count(), 0);

    await sql("ALTER ROLE bi PASSWORD 'changed'");
    await signIn(page, "bi", "changed");
    await button("Sign out").click();
    await page.getByRole("heading", { name: "Sign in" }).waitFor();
    await page.reload();
    await signIn(page, "freshet", env.PASSWORD);
    await card("Operators").waitFor();
  },
  REFUSED,
);

scenario("the keyboard reaches everything, and shows where it is", async (scene) => {
  const { page, visit, card } = scene;
  const focused = () =>
    page.evaluate(() => {
      const { outlineStyle } = getComputedStyle(document.activeElement);
      return { text: document.activeElement.innerText, isOutlined: outlineStyle !== "none" };
    });
  const tabTo = async (pattern) => {
    for (let stops = 0; stops < 30; stops++) {
      await page.keyboard.press("Tab");
      const { text, isOutlined } = await focused();
      if (pattern.test(text)) return assert.ok(isOutlined, `no outline on ${text}`);
    }
    assert.fail(`Tab never reaches ${pattern}`);
  };
  const title = page.getByRole("heading", { level: 1 });

  await visit("");
  await card("Pipeline").waitFor();
  await tabTo(/^salaries\s.*\/s|^salaries\s+–/s);
  await page.keyboard.press("Enter");
  await eventually(title, "salaries");

  await page.keyboard.press("Control+k");
  await page.keyboard.type("a");
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("ArrowUp");
  await page.keyboard.press("Enter");
  await eventually(title, "headcount");

  await tabTo(/^Query$/);
  await page.keyboard.press("Enter");
  await page.locator(".cm-focused").waitFor();
  await tabTo(/^Run/);
  await page.keyboard.press("Enter");
  await eventually(rowsOf(card("Results")), ["1"]);
});

scenario("the theme is the system's until one is chosen", async ({ page, button }) => {
  const shade = async () => {
    const colour = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    return Number(/\d+/.exec(colour)) > 128 ? "light" : "dark";
  };
  await eventually(shade, "light");
  await page.emulateMedia({ colorScheme: "dark" });
  await eventually(shade, "dark");
  await button("Light theme").click();
  await page.reload();
  await eventually(shade, "light");
  await button("System theme").click();
  await eventually(shade, "dark");
});

scenario("a hidden tab asks for nothing", async ({ page, sql, visit, card }) => {
  await visit("relations/headcount");
  await eventually(rowsOf(card("Rows")), ["1"]);
  // A headless tab is never hidden, so the page is only told that it is.
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new window.Event("visibilitychange"));
    }, value);
  const dropped = page.waitForEvent("requestfailed", (it) => /SUBSCRIBE/.test(it.postData()));
  await setHidden(true);
  await dropped;

  await page.evaluate(() => {
    const fetch = window.fetch;
    window.fetches = 0;
    window.fetch = (...args) => (window.fetches++, fetch(...args));
  });
  await page.clock.fastForward(20_000);
  await sql("INSERT INTO salaries VALUES ('bob', 2)");
  assert.equal(await page.evaluate(() => window.fetches), 0);

  await setHidden(false);
  await eventually(rowsOf(card("Rows")), ["2"]);
});

scenario(
  "it says when the server is gone, and recovers by itself",
  async ({ page, card }) => {
    const state = page.getByRole("banner").getByRole("status");
    stdout.write("\nserver: kill\n");
    await eventually(page.getByRole("alert"), /Cannot reach the server/);
    await eventually(state, "Disconnected");
    assert.deepEqual(await rowsOf(card("Rows"))(), ["2"]);

    stdout.write("\nserver: start\n");
    await eventually(state, "Live");
    const login = Buffer.from(`freshet:${env.PASSWORD}`).toString("base64");
    await page.request.post(`${env.CONSOLE}ingest/salaries`, {
      headers: { Authorization: `Basic ${login}` },
      data: { name: "eve" },
    });
    await eventually(rowsOf(card("Rows")), ["3"]);
    assert.equal(await page.getByRole("alert").count(), 0);
  },
  /net::ERR_/,
);
