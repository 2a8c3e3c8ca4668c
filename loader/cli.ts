import { Command } from "commander";
import { addBuildCommands } from "./commands/build.ts";
import { addClusterCommands } from "./commands/cluster.ts";
import { addDoctorCommand } from "./commands/doctor.ts";
import { addInitCommand } from "./commands/init.ts";
import { addKeysCommands } from "./commands/keys.ts";
import { addNewCommand } from "./commands/new.ts";
import { addTestCommand } from "./commands/test.ts";
import { loadProject, TOOL_ROOT } from "./project.ts";
import { runMain } from "./system/report.ts";

await runMain(async () => {
  const program = new Command("pgjwt-wasm")
    .description(
      "Builds, runs and packages the pgjwt_wasm extension for PostgreSQL, or the extension of " +
        "your own in the current folder.",
    )
    .version(loadProject(TOOL_ROOT).version)
    .showHelpAfterError("Add --help to see the commands and options.");
  addInitCommand(program);
  addClusterCommands(program);
  addBuildCommands(program);
  addTestCommand(program);
  addKeysCommands(program);
  addDoctorCommand(program);
  addNewCommand(program);
  await program.parseAsync();
});
