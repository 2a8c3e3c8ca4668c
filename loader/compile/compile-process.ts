// The process that compile-apart.ts starts. Each build waits for its imports, so it has few.

import { UserError } from "../system/report.ts";
import type { CompileReply, CompileRequest } from "./compile-apart.ts";
import { compileModule } from "./module.ts";

const { project, options } = JSON.parse(process.argv[2]) as CompileRequest;
const reply: CompileReply = await compileModule(project, options).catch((error: unknown) => {
  if (error instanceof UserError) return { problem: error.message };
  throw error;
});
// A generator or a transform may have left something running.
process.send!(reply, () => process.exit());
