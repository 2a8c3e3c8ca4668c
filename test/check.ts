// `npm run check -- NAME [ARGUMENT…]` runs the run.ts in the folder of that name, under test/.
// docs/internals/releasing.md describes each check.

import { basename, dirname } from "node:path";
import { TOOL_ROOT } from "../loader/project.ts";
import { listFiles } from "../loader/system/files.ts";

const programs = listFiles(`${TOOL_ROOT}/test`).filter((path) => basename(path) === "run.ts");
const names = programs.map((path) => basename(dirname(path)));
const [name] = process.argv.splice(2, 1);
if (!names.includes(name)) {
  console.error(`error: Name one of these checks: ${names.join(", ")}.`);
  process.exit(1);
}
await import(`./${programs[names.indexOf(name)]}`);
