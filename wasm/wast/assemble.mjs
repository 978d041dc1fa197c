// Reads a JSON list of modules in the text format, and writes a list of their binaries or errors.
import { json } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const { parse } = await import(pathToFileURL(`${process.argv[1]}/dist/wasm-tools.js`).href);
/** @type {{ binary?: string, error?: string }[]} */
const results = [];
for (const text of await json(process.stdin)) {
  try {
    results.push({ binary: Buffer.from(await parse(text)).toString("base64") });
  } catch (error) {
    results.push({ error: String(error) });
  }
}
process.stdout.write(JSON.stringify(results));
