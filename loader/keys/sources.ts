// Where `keys add` gets its keys: a file, a JWKS URL, or an issuer by OpenID Connect Discovery.

import { createReadStream } from "node:fs";
import { messageOf, UserError } from "../system/report.ts";
import {
  checkUrl,
  decodeDocument,
  download,
  isLoopback,
  MAX_DOCUMENT_BYTES,
  readLimited,
} from "./download.ts";

const DISCOVERY_PATH = "/.well-known/openid-configuration";
/** A DER sequence that is long enough for a length of one or two more bytes, or a short key. */
const DER_START = /^30(81|82|2a|39|46|58|59|76)/;

export interface KeySource {
  issuer: string;
  keys: string;
  jwksUri: string | null;
}

export async function readSource(
  source: string,
  issuer: string | undefined,
  timeoutSeconds: number,
): Promise<KeySource> {
  if (!/^[a-z][a-z\d+.-]*:\/\//i.test(source)) {
    if (issuer === undefined)
      throw new UserError("Keys from a file need --issuer, the tokens' iss.");
    return { issuer, keys: await explain("read the key file", readKeyFile(source)), jwksUri: null };
  }
  const base = withoutSlash(source.replace(DISCOVERY_PATH, ""));
  if (issuer !== undefined && withoutSlash(issuer) !== base) {
    if (source.includes(DISCOVERY_PATH)) {
      throw new UserError("The discovery URL is not that of --issuer. Give its jwks_uri instead.");
    }
    return { issuer, keys: await downloadKeys(source, timeoutSeconds), jwksUri: source };
  }
  const found = await explain(
    "discover the issuer's keys",
    discover(base, issuer, timeoutSeconds),
    " If this is a JWKS URL, add --issuer with the tokens' iss.",
  );
  return { ...found, keys: await downloadKeys(found.jwksUri, timeoutSeconds) };
}

async function downloadKeys(url: string, timeoutSeconds: number): Promise<string> {
  return (await explain("fetch the keys", download(url, timeoutSeconds))).text;
}

function explain<T>(action: string, work: Promise<T>, advice = ""): Promise<T> {
  return work.catch((error: unknown) => {
    throw new UserError(`Could not ${action}: ${messageOf(error)}.${advice}`);
  });
}

async function readKeyFile(path: string): Promise<string> {
  // UTF-16 takes twice the room. A key pasted in place of a path must stay out of the message.
  const bytes = await readLimited(createReadStream(path), 2 * MAX_DOCUMENT_BYTES + 2).catch(
    (error: NodeJS.ErrnoException) => {
      if (!error.code) throw error;
      throw new UserError(error.code === "ENOENT" ? "there is no such file" : error.code);
    },
  );
  // The database tells what the DER holds, once it is text.
  const isDer = DER_START.test(bytes.toString("hex", 0, 2)) && bytes.includes(0);
  return isDer ? bytes.toString("base64") : decodeDocument(bytes);
}

const withoutSlash = (url: string): string => url.replace(/\/$/, "");

async function discover(
  base: string,
  stated: string | undefined,
  timeoutSeconds: number,
): Promise<{ issuer: string; jwksUri: string }> {
  const { text } = await download(base + DISCOVERY_PATH, timeoutSeconds);
  const { issuer, jwks_uri: jwksUri } = parseObject(text);
  if (typeof issuer !== "string" || typeof jwksUri !== "string") {
    throw new UserError("the answer is not a discovery document with an issuer and a jwks_uri");
  }
  // Both spellings share one discovery URL, and the document's is the one in the tokens.
  if (withoutSlash(issuer) !== base || (stated !== undefined && stated !== issuer)) {
    throw new UserError(
      `the document names another issuer, ${JSON.stringify(issuer.slice(0, 200))}`,
    );
  }
  if (isLoopback(checkUrl(jwksUri)) && !isLoopback(checkUrl(base))) {
    throw new UserError("a remote issuer's jwks_uri points at this machine");
  }
  return { issuer, jwksUri };
}

function parseObject(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}
