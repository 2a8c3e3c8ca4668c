// Runs the compiler in a child process. The compiler never yields to the event loop, so killing its
// process is the only way to stop it.

import { join } from "node:path";
import { execaNode } from "execa";
import { type Project, TOOL_ROOT } from "../project.ts";
import { UserError } from "../system/report.ts";
import type { CompileOptions } from "./3-wasm/options.ts";
import type { CompiledModule } from "./module.ts";

export interface CompileRequest {
  project: Project;
  options: CompileOptions;
}

export type CompileReply = CompiledModule | { problem: string };

export async function compileInChildProcess(request: CompileRequest): Promise<CompiledModule> {
  const { compileSeconds, root } = request.project;
  const { ipcOutput, signal, shortMessage } = await execaNode(
    join(TOOL_ROOT, "loader/compile/compiler-process.ts"),
    [JSON.stringify(request)],
    {
      nodeOptions: ["--import", join(TOOL_ROOT, "bin/typescript.js")],
      cwd: root,
      // Standard output is for results, such as the schema.
      stdio: ["ignore", 2, 2],
      killSignal: "SIGKILL",
      reject: false,
    },
  );
  const [reply] = ipcOutput as CompileReply[];
  if (reply && "problem" in reply) throw new UserError(reply.problem);
  if (reply) return reply;
  // compiler-process.ts ends itself with this signal when its time is up.
  if (signal === "SIGPROF") {
    throw new UserError(
      `The compiler did not finish in ${compileSeconds} s of processor time. Look for a function that calls itself with no case that ends the recursion, which the optimiser can follow for ever. If the module is only large, raise postgresExtension.compileSeconds in package.json.`,
    );
  }
  throw new UserError(`The compiler ended with no result. ${shortMessage}`);
}
