// Retakes docs/console.png from a running `freshet demo`; docs/console.md has the command.

const { join } = require("node:path");
const { argv } = require("node:process");

const { launch } = require("./chromium");

async function take(url = "http://127.0.0.1:5545/") {
  const browser = await launch();
  try {
    const viewport = { width: 1440, height: 700 };
    const page = await browser.newPage({ viewport, deviceScaleFactor: 1.5 });
    await page.goto(url);
    // The sparklines in the graph fill up only while the page is open.
    await page.waitForTimeout(30_000);
    const graph = await page.getByRole("region", { name: "Pipeline" }).boundingBox();
    const clip = { x: 0, y: 0, width: viewport.width, height: graph.y + graph.height + 12 };
    await page.screenshot({
      path: join(module.path, "../../docs/console.png"),
      clip,
      fullPage: true,
    });
  } finally {
    await browser.close();
  }
}

take(argv[2]);
