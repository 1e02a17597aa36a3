#!/usr/bin/env node
// npm's solc behind the two calls that Foundry makes of a native one: --version and --standard-json.
const fs = require("node:fs");
const solc = require("solc");

if (process.argv.includes("--version")) {
  const version = solc.version().replace(".Emscripten.clang", "");
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${version}`);
} else {
  process.stdout.write(solc.compile(fs.readFileSync(0, "utf8")));
}
