// `npm run example`, as a terminal starts and stops it.

import { existsSync } from "node:fs";
import { execa } from "execa";
import { TOOL_ROOT } from "../../../loader/project.ts";
import { cleanUpOnExit } from "../../../loader/system/cleanup.ts";
import { eventually } from "../../../loader/test/support/sql.ts";

export async function startExample() {
  const options = { cwd: TOOL_ROOT, all: true, reject: false, stdin: "ignore", detached: true };
  const child = execa("npm", ["run", "example"], options);
  // A terminal sends Ctrl-C to the whole group.
  const interrupt = cleanUpOnExit(() => process.kill(-child.pid, "SIGINT"));
  let printed = "";
  const isReady = await new Promise((resolve) => {
    child.all.on("data", (data) => /Notes is at \S+\n/.test((printed += data)) && resolve(true));
    child.then(() => resolve(false));
  });
  if (!isReady) {
    interrupt.cancel();
    throw new Error(printed);
  }
  const host = /psql -h (\S+)/.exec(printed)[1];
  return {
    app: /Notes is at (\S+)/.exec(printed)[1],
    provider: /provider is at (\S+)/.exec(printed)[1],
    host,
    printed: () => printed,
    async stop() {
      interrupt.run();
      await child;
      await eventually("the example's cluster is gone", () => !existsSync(host));
    },
  };
}
