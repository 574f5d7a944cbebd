// Starts the Chromium that is on PATH.

const { existsSync } = require("node:fs");
const { delimiter, join } = require("node:path");
const { env } = require("node:process");

const { chromium } = require("playwright-core");

exports.launch = () => {
  const candidates = env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = candidates.find(existsSync);
  if (!executablePath) throw new Error("chromium is not on PATH: run `make tools`");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
};
