import { type Command, InvalidArgumentError, Option } from "commander";
import { Database } from "./database/database.ts";
import { DEFAULT_TIMEOUT } from "./database/database.ts";
import type { DownloadOptions } from "./keys/download.ts";
import { OtherIssuer, readSource } from "./keys/sources.ts";
import { DEFAULT_MIN_INTERVAL, KeySync, type SyncOptions } from "./keys/sync.ts";
import { TrustFile } from "./keys/trust-file.ts";
import { type InspectedKey, type ListedIssuer, TrustStore } from "./keys/trust-store.ts";
import { messageOf, progress, UserError } from "../loader/system/report.ts";
import { positiveInteger } from "../loader/commands/options.ts";
import { type DatabaseFlags, withDatabaseOption } from "./database/option.ts";

interface AddFlags extends DatabaseFlags, DownloadOptions {
  issuer?: string;
  audience?: string[] | false;
  policy?: string;
}

interface SyncFlags extends DatabaseFlags, SyncOptions {
  watch?: boolean;
  export?: string;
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
  const allowHttp = new Option(
    "--allow-http",
    "fetch over plain HTTP, on a network that you trust",
  );

  command("add", "trust an issuer, or replace its keys and policy")
    .argument("<source>", "an issuer URL, a discovery URL, a JWKS URL or a key file")
    .option("--issuer <iss>", "the tokens' iss; needed with a JWKS URL or a file")
    .option("--audience <aud>", "an accepted audience; may be repeated", appendAudience)
    .option("--no-audience", "do not check the audience")
    .option("--policy <json>", "the policy, as for jwt_validate", jsonObject)
    .addOption(timeout)
    .addOption(allowHttp)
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
  command("export", "write the issuers whose policies have login to the server's trust file")
    .argument("<file>", "as in pgjwt_wasm.trust_file", fileName)
    .action(async (file: string, { databaseUrl }: DatabaseFlags) => {
      console.log((await new TrustFile(await Database.open(databaseUrl), file).export()).summary);
    });
  command("sync", "fetch every stored jwks_uri again")
    .option("--watch", "keep running, and fetch each as often as its Cache-Control asks")
    .option(
      "--min-interval <seconds>",
      "with --watch, never more often",
      positiveInteger,
      DEFAULT_MIN_INTERVAL,
    )
    .option("--export <file>", "keep this trust file up to date too", fileName)
    .addOption(timeout)
    .addOption(allowHttp)
    .action(async (flags: SyncFlags) => {
      const store = await TrustStore.open(flags.databaseUrl, flags.timeout);
      const trustFile = flags.export ? new TrustFile(store.database, flags.export) : undefined;
      const sync = new KeySync(store.rules, flags, trustFile);
      if (flags.watch) await sync.watch();
      else if (!(await sync.once())) process.exitCode = 1;
    });
}

/** An unset shell variable gives an empty one. */
function fileName(text: string): string {
  if (text === "") throw new InvalidArgumentError("Give a file's name.");
  return text;
}

function appendAudience(audience: string, earlier?: string[] | false): string[] {
  return [...(earlier || []), audience];
}

function jsonObject(text: string): string {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new InvalidArgumentError(`It is not valid JSON: ${explainJson(text, error)}.`);
  }
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return text;
  throw new InvalidArgumentError("Give a JSON object.");
}

/** Node's own message does not name these two, and neither is easy to see. */
function explainJson(text: string, error: unknown): string {
  if (text.startsWith("\uFEFF")) return "it starts with a byte order mark. Save it without one";
  const withoutStrings = text.replace(/"(\\.|[^"\\])*"/g, '""');
  if (/,\s*[}\]]/.test(withoutStrings)) return "it has a trailing comma before a } or a ]";
  return messageOf(error);
}

async function add(location: string, flags: AddFlags): Promise<void> {
  const { audience, policy = "{}" } = flags;
  const members = JSON.parse(policy) as object;
  if (audience === undefined && !("audience" in members)) {
    throw new UserError(
      "Say whom the tokens must be for, with --audience. Providers share keys among customers. If the tokens have no aud, pass --no-audience.",
    );
  }
  const store = await TrustStore.open(flags.databaseUrl, flags.timeout);
  const wanted = { issuer: flags.issuer, hasTemplate: "template" in members };
  const source = await readSource(store.rules, location, wanted, flags).catch((error: unknown) => {
    if (!(error instanceof OtherIssuer)) throw error;
    throw new UserError(
      `${error.message} If its tokens have that iss, run:\n  ${commandFor(error, flags)}`,
    );
  });
  const { keys, replaced } = await store.trust(source, policy, JSON.stringify({ audience }));
  console.log(`Trusted ${JSON.stringify(source.issuer)}.`);
  printKeys(keys);
  if (replaced === "unknown") {
    console.log("This replaced any keys and policy that it had. This role may not read them.");
  } else if (replaced) {
    console.log(`This replaced what it had${replaced.enabled ? "" : ", and it stays disabled"}:`);
    printIssuer(replaced);
  }
  if (source.jwksUri !== null && !(await store.hasWorker())) {
    progress(
      'To keep its keys current, use the extension pgjwt_wasm_sync, or run "pgjwt-wasm keys sync --watch".',
    );
  }
}

/** A database's URL may hold a password, so it is not repeated. */
function commandFor({ url, issuer }: OtherIssuer, flags: AddFlags): string {
  const { audience = [], policy, allowHttp, databaseUrl } = flags;
  const words = [
    ...["pgjwt-wasm", "keys", "add", url, `--issuer`, issuer],
    ...(audience ? audience.flatMap((each) => ["--audience", each]) : ["--no-audience"]),
    ...(policy ? ["--policy", policy] : []),
    ...(allowHttp ? ["--allow-http"] : []),
    ...(databaseUrl ? ["--database-url", "URL"] : []),
  ];
  const quote = (word: string): string =>
    /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  return words.map(quote).join(" ");
}

async function list({ databaseUrl, json }: DatabaseFlags & { json?: boolean }): Promise<void> {
  const issuers = await (await TrustStore.open(databaseUrl)).list();
  if (json) return console.log(JSON.stringify(issuers, null, 2));
  if (issuers.length === 0) console.log("No issuer is trusted.");
  for (const listed of issuers) {
    console.log(`${JSON.stringify(listed.issuer)}${listed.enabled ? "" : " (disabled)"}`);
    printIssuer(listed);
  }
}

function printIssuer(listed: ListedIssuer): void {
  const { jwks_uri, policy, updated_at, checked_at, last_error, keys } = listed;
  console.log(`  policy ${JSON.stringify(policy)}`);
  console.log(`  changed ${new Date(updated_at).toJSON()}${jwks_uri ? `, from ${jwks_uri}` : ""}`);
  if (checked_at) {
    const outcome = last_error === null ? "" : `, and failed: ${last_error}`;
    console.log(`  checked ${new Date(checked_at).toJSON()}${outcome}`);
  }
  printKeys(keys);
}

function printKeys(keys: InspectedKey[]): void {
  for (const { key_id, usable, algorithms, detail } of keys) {
    const name = key_id === null ? "without kid" : JSON.stringify(key_id);
    console.log(`  key ${name}: ${usable ? algorithms.join(", ") : `skipped. ${detail}`}`);
  }
}
