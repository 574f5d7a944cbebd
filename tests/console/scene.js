// One browser tab and one SQL client, on the server that tests/console.rs has started.
//
// Every test also fails if the page logs an error, breaks its Content-Security-Policy, opens a
// dialog, or asks any other host for anything.

const assert = require("node:assert/strict");
const { env } = require("node:process");
const { after, test } = require("node:test");
const { setTimeout: pause } = require("node:timers/promises");

const { Client } = require("pg");

const { launch } = require("./chromium");

const DEADLINE_MS = 60_000;

const complaints = [];
let scene;

async function open() {
  const [host, user] = ["127.0.0.1", "freshet"];
  const client = new Client({ host, port: env.SQL_PORT, user, password: env.PASSWORD, ssl: false });
  // A test kills the server.
  client.on("error", () => {});
  await client.connect();

  const browser = await launch();
  const viewport = { width: 1280, height: 720 };
  const page = await browser.newPage({ viewport, reducedMotion: "reduce" });
  page.setDefaultTimeout(DEADLINE_MS);
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.stack));
  page.on("dialog", (dialog) => complaints.push(`a dialog: ${dialog.message()}`));
  page.on("request", (request) => {
    if (!request.url().startsWith(env.CONSOLE)) complaints.push(`a request to ${request.url()}`);
  });
  return {
    page,
    sql: async (text) => (await client.query({ text, rowMode: "array" })).rows,
    visit: (fragment) => page.goto(`${env.CONSOLE}#/${fragment}`),
    card: (name) => page.getByRole("region", { name, exact: true }),
    button: (name) => page.getByRole("button", { name, exact: true }),
    close: () => Promise.all([browser.close(), client.end()]),
  };
}

after(() => scene?.close());

/** A test. The browser's own reports of failed requests may match `expected`. */
exports.scenario = (name, body, expected = /^$/) =>
  test(name, async () => {
    scene ??= await open();
    complaints.length = 0;
    await body(scene);
    assert.deepEqual(
      complaints.filter((text) => !expected.test(text)),
      [],
    );
  });

/** Waits until `read`, a function or a locator's text, gives `expected` or matches it. */
exports.eventually = async (read, expected) => {
  const check = expected instanceof RegExp ? assert.match : assert.deepEqual;
  for (const deadline = Date.now() + DEADLINE_MS; ; await pause(200)) {
    const actual = await (typeof read === "function" ? read() : read.innerText());
    try {
      return check(actual, expected);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
};

/** Reads the rows of the table in `locator`, each as its cells joined by bars. */
exports.rowsOf = (locator) => () =>
  locator
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map((row) => [...row.cells].map((it) => it.textContent).join("|")));
