// Runs the compiler in a process of its own. It never yields, so only that way can it be stopped.

import { join } from "node:path";
import { execaNode } from "execa";
import { type Project, TOOL_ROOT } from "../project.ts";
import { UserError } from "../system/report.ts";
import type { CompileOptions } from "./compiler.ts";
import type { CompiledModule } from "./module.ts";

export interface CompileRequest {
  project: Project;
  options: CompileOptions;
}

export type CompileReply = CompiledModule | { problem: string };

export async function compileApart(request: CompileRequest): Promise<CompiledModule> {
  const { compileSeconds, root } = request.project;
  const { ipcOutput, timedOut, shortMessage } = await execaNode(
    join(TOOL_ROOT, "loader/compile/compile-process.ts"),
    [JSON.stringify(request)],
    {
      nodeOptions: ["--import", join(TOOL_ROOT, "bin/typescript.js")],
      cwd: root,
      // Standard output is for results, such as the schema.
      stdio: ["ignore", 2, 2],
      timeout: 1000 * compileSeconds,
      killSignal: "SIGKILL",
      reject: false,
    },
  );
  const [reply] = ipcOutput as CompileReply[];
  if (reply && "problem" in reply) throw new UserError(reply.problem);
  if (reply) return reply;
  if (!timedOut) throw new UserError(`The compiler ended with no result. ${shortMessage}`);
  throw new UserError(
    `The compiler did not finish in ${compileSeconds} s. Look for a function that calls itself with no case that ends the recursion, which the optimiser can follow for ever. If the module is only large, raise postgresExtension.compileSeconds in package.json.`,
  );
}
