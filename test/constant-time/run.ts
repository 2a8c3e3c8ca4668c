// `npm run check -- constant-time`. docs/internals/assurance.md says what it shows.

import { dirname, join } from "node:path";
import { program } from "commander";
import { execa } from "execa";
import * as assert from "uvu/assert";
import { build } from "../../loader/compile/build.ts";
import { findOnPath, run } from "../../loader/system/programs.ts";
import { runMain, step, UserError } from "../../loader/system/report.ts";
import { installation, project } from "../support/database.ts";
import { privateJwk, SECRET_MEMBERS } from "../support/private-keys.ts";
import { assertReasonsAreDocumented, LEAKY_CALLS, REASONS, SOUND_CALLS, TWINS } from "./calls.ts";

const PUBLIC_VALUES = ["PublicJson", "PublicDer", "PublicKey", "Signature"];
const numbers = (...values) => Buffer.from(Uint32Array.from(values).buffer);

/** Links the very object that the library has, and gives each call's outcome. */
async function watch(built, path, calls) {
  const folder = dirname(built.library);
  const harness = join(folder, `constant-time-${path}`);
  const source = join(project.root, "test/constant-time/harness.c");
  const objects = ["guest.o", "constants.o"];
  const flags = ["-O1", "-Wall", "-Werror", "-I.", `-DHAS_BMI=${path === "BMI"}`];
  await run("gcc", [...flags, "-o", harness, source, ...objects, "-lm"], { cwd: folder });

  const numberOf = (name) =>
    Number(new RegExp(`host_function_${name} = {(\\d+)`).exec(built.sources["functions.c"])[1]);
  const input = Buffer.concat([
    numbers(calls.length),
    ...calls.flatMap((call) => [
      numbers(numberOf(call.name), call.withheld ?? REASONS.length, call.arguments.length),
      ...call.arguments.flatMap(([bytes, mask]) => [numbers(bytes.length), bytes, mask]),
    ]),
  ]);
  const log = `${harness}.log`;
  const options = [
    "--error-limit=no",
    "--leak-check=no",
    `--log-file=${log.replaceAll("%", "%%")}`,
  ];
  const { stdout } = await execa("valgrind", [...options, harness], { input });
  const outcomes = stdout.split("\n").map((line, index) => {
    const [reports, result, disclosures, hasTrace] = line.split(" ");
    const disclosed = Object.fromEntries(REASONS.map((reason) => [reason, []]));
    const pairs = Buffer.from(disclosures, "hex");
    for (let at = 0; at < pairs.length; at += 2) disclosed[REASONS[pairs[at]]].push(pairs[at + 1]);
    const outcome = { reports: Number(reports), result: Buffer.from(result, "hex"), disclosed };
    return [calls[index], { ...outcome, hasTrace: hasTrace === "1" }];
  });
  return { outcomes: new Map(outcomes), log };
}

function assertNoSecretIsAmong(disclosed, { key, title }) {
  const jwk = privateJwk(key);
  const shown = Buffer.from(Object.values(disclosed).flat());
  for (const text of SECRET_MEMBERS.flatMap((member) => jwk[member] ?? [])) {
    for (const bytes of [Buffer.from(text), Buffer.from(text, "base64url")]) {
      assert.not.ok(shown.includes(bytes.subarray(8, 16)), `${title}: a secret was disclosed`);
    }
  }
  const inBase64 = key.privateKey.export({ type: "pkcs8", format: "der" }).toString("base64");
  assert.not.ok(shown.includes(inBase64.slice(52, 62)), `${title}: the key's text was disclosed`);
}

async function check(built, path) {
  const { outcomes, log } = await watch(built, path, [...SOUND_CALLS, ...LEAKY_CALLS]);
  for (const call of SOUND_CALLS) {
    const { reports, result, disclosed, hasTrace } = outcomes.get(call);
    assert.is(reports, 0, `${call.title}: valgrind has ${reports} reports. See ${log}`);
    assert.not.ok(hasTrace, `${call.title}: the memory holds something of the key afterwards`);
    assertNoSecretIsAmong(disclosed, call);
    await call.check(result);
  }
  for (const [first, second] of TWINS) {
    first.forEach((call, index) => {
      const [own, other] = [call, second[index]].map((each) => outcomes.get(each).disclosed);
      for (const reason of REASONS) {
        const shown = PUBLIC_VALUES.includes(reason) ? (all) => all.length : (all) => all.join();
        assert.is(shown(own[reason]), shown(other[reason]), `${call.title}: ${reason} varies`);
      }
    });
  }
  for (const call of LEAKY_CALLS) {
    const { reports, hasTrace } = outcomes.get(call);
    assert.ok(reports > 0 && (hasTrace || !call.leavesTrace), `Not reported: ${call.title}`);
  }
  return `no report in ${SOUND_CALLS.length} calls; all ${LEAKY_CALLS.length} leaky ones were reported`;
}

await runMain(async () => {
  program
    .name("npm run check -- constant-time")
    .argument("[compilers...]", "those to build with", ["gcc", "clang"])
    .parse();
  const [compilers] = program.processedArgs;
  const missing = ["valgrind", ...compilers].filter((name) => !findOnPath(name)).join(" ");
  if (missing) throw new UserError(`This check needs more:\n  sudo apt-get install ${missing}`);
  assertReasonsAreDocumented();

  const server = await installation();
  for (const CC of compilers) {
    const variables = CC === server.compiler ? {} : { CC };
    const built = await build(project, server, { variables });
    const paths = process.arch === "x64" ? ["portable", "BMI"] : ["portable"];
    const verdicts = await step(`Watching ${CC}'s build`, () =>
      Promise.all(paths.map((path) => check(built, path))),
    );
    paths.forEach((path, index) => console.log(`${CC}, ${path}: ${verdicts[index]}`));
  }
});
