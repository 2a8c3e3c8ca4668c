import { type Command, InvalidArgumentError, Option } from "commander";
import { DEFAULT_TIMEOUT } from "../database/database.ts";
import { readSource } from "../keys/sources.ts";
import { DEFAULT_MIN_INTERVAL, KeySync, type SyncOptions } from "../keys/sync.ts";
import { type InspectedKey, TrustStore } from "../keys/trust-store.ts";
import { UserError } from "../system/report.ts";
import { type DatabaseFlags, positiveInteger, withDatabaseOption } from "./options.ts";

interface AddFlags extends DatabaseFlags {
  issuer?: string;
  audience?: string[] | false;
  policy?: string;
  timeout: number;
}

export function addKeysCommands(program: Command): void {
  const keys = program.command("keys").description("manage the issuers that a database trusts");
  const command = (name: string, description: string): Command =>
    withDatabaseOption(keys.command(name)).description(description);
  const timeout = new Option(
    "--timeout <seconds>",
    "time limit for each request, or wait for a lock",
  )
    .argParser(positiveInteger)
    .default(DEFAULT_TIMEOUT);

  command("add", "trust an issuer, or replace its keys and policy")
    .argument("<source>", "an issuer URL, a JWKS URL or a key file")
    .option("--issuer <iss>", "the tokens' iss; needed with a JWKS URL or a file")
    .option("--audience <aud>", "an accepted audience; may be repeated", appendAudience)
    .option("--no-audience", "do not check the audience")
    .option("--policy <json>", "the policy, as for jwt_validate", jsonObject)
    .addOption(timeout)
    .action(add);
  command("list", "show the trusted issuers and their keys' ids")
    .option("--json", "print JSON")
    .action(list);
  command("remove", "stop trusting an issuer")
    .argument("<issuer>")
    .action(async (issuer: string, { databaseUrl }: DatabaseFlags) => {
      if (!(await (await TrustStore.open(databaseUrl)).distrust(issuer))) {
        throw new UserError(
          'There is no such issuer. "pgjwt-wasm keys list" shows their spelling.',
        );
      }
      console.log(`Removed ${JSON.stringify(issuer)}.`);
    });
  command("sync", "fetch every stored jwks_uri again")
    .option("--watch", "keep running, and fetch each as often as its Cache-Control asks")
    .option(
      "--min-interval <seconds>",
      "with --watch, never more often",
      positiveInteger,
      DEFAULT_MIN_INTERVAL,
    )
    .addOption(timeout)
    .action(async (flags: DatabaseFlags & SyncOptions & { watch?: boolean }) => {
      const sync = new KeySync(await TrustStore.open(flags.databaseUrl, flags.timeout), flags);
      if (flags.watch) await sync.watch();
      else if (!(await sync.once())) process.exitCode = 1;
    });
}

function appendAudience(audience: string, earlier?: string[] | false): string[] {
  return [...(earlier || []), audience];
}

function jsonObject(text: string): string {
  try {
    if ((JSON.parse(text) as object).constructor === Object) return text;
  } catch {
    // Refused below, along with JSON of other kinds.
  }
  throw new InvalidArgumentError("Give a JSON object.");
}

async function add(location: string, flags: AddFlags): Promise<void> {
  const { audience, policy = "{}" } = flags;
  if (audience === undefined && !("audience" in JSON.parse(policy))) {
    throw new UserError(
      "Say whom the tokens must be for, with --audience. Providers share keys among customers. If the tokens have no aud, pass --no-audience.",
    );
  }
  const store = await TrustStore.open(flags.databaseUrl, flags.timeout);
  const source = await readSource(location, flags.issuer, flags.timeout);
  const keys = await store.trust(source, policy, JSON.stringify({ audience }));
  console.log(`Trusted ${JSON.stringify(source.issuer)}.`);
  printKeys(keys);
}

async function list({ databaseUrl, json }: DatabaseFlags & { json?: boolean }): Promise<void> {
  const issuers = await (await TrustStore.open(databaseUrl)).list();
  if (json) return console.log(JSON.stringify(issuers, null, 2));
  if (issuers.length === 0) console.log("No issuer is trusted.");
  for (const { issuer, enabled, jwks_uri, policy, updated_at, keys } of issuers) {
    console.log(`${JSON.stringify(issuer)}${enabled ? "" : " (disabled)"}`);
    console.log(`  policy ${JSON.stringify(policy)}`);
    console.log(
      `  changed ${new Date(updated_at).toJSON()}${jwks_uri ? `, from ${jwks_uri}` : ""}`,
    );
    printKeys(keys);
  }
}

function printKeys(keys: InspectedKey[]): void {
  for (const { key_id, usable, algorithms, detail } of keys) {
    const name = key_id === null ? "without kid" : JSON.stringify(key_id);
    console.log(`  key ${name}: ${usable ? algorithms.join(", ") : `skipped. ${detail}`}`);
  }
}
