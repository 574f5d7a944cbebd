// Bundles src/ into assets/, with the licence of every package that ends up in there.

import { copyFileSync, readFileSync, writeFileSync } from "node:fs";

import { build } from "esbuild";

const ALLOWED_LICENCES = ["MIT", "OFL-1.1"];

const { metafile } = await build({
  entryPoints: { console: "src/main.tsx" },
  outdir: "assets",
  assetNames: "[name]",
  loader: { ".woff2": "file" },
  target: ["chrome123", "firefox120", "safari17.5"],
  format: "esm",
  bundle: true,
  minify: true,
  legalComments: "none",
  banner: { js: "/*! Made by `make console`. Its libraries are listed in LICENSES.txt. */" },
  metafile: true,
});
for (const file of ["index.html", "icon.svg"]) copyFileSync(`src/${file}`, `assets/${file}`);

const packages = Object.keys(metafile.inputs).flatMap(
  (path) => /^node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
);
// dagre is published with this one compiled in.
packages.push("@dagrejs/graphlib");
writeFileSync("assets/LICENSES.txt", [...new Set(packages)].sort().map(notice).join("\n\n"));

/** @param {string} name */
function notice(name) {
  const read = (/** @type {string} */ file) => readFileSync(`node_modules/${name}/${file}`, "utf8");
  /** @type {unknown} */
  const manifest = JSON.parse(read("package.json"));
  const { version, license } = /** @type {{version: string, license: string}} */ (manifest);
  if (!ALLOWED_LICENCES.includes(license)) throw new Error(`${name} is licensed under ${license}`);
  return `== ${name} ${version} (${license}) ==\n\n${read("LICENSE").trim()}\n`;
}
