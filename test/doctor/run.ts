// `npm run check -- doctor`: the doctor's misses and false alarms on many random schemas.

import { program } from "commander";
import { positiveInteger } from "../../loader/commands/options.ts";
import { runMain, step } from "../../loader/system/report.ts";
import { times } from "../../sdk/test/support/random.ts";
import { compareWithTruth } from "./truth.ts";

await runMain(async () => {
  program
    .name("npm run check -- doctor")
    .option("--schemas <count>", "how many to try", positiveInteger, 1000)
    .parse();
  const { schemas } = program.opts();
  const { leaking, quiet, misses, falseAlarms } = await step(`Trying ${schemas} schemas`, () =>
    compareWithTruth(times(schemas, (number) => number)),
  );
  for (const { number, rows } of falseAlarms)
    console.log(`No leak in ${number}: ${rows.map((row) => `${row.problem} ${row.object}`)}`);
  for (const { number, leak, sql } of misses) console.log(`\nMissed in ${number}: ${leak}\n${sql}`);
  console.log(
    `\n${leaking} leak, ${quiet} are sound and quiet, ${falseAlarms.length} have a false alarm, ` +
      `${misses.length} missed`,
  );
  process.exit(misses.length > 0 ? 1 : 0);
});
