// Fetches a small document that decides whom the database trusts, and so takes no chances.

import { isIPv4 } from "node:net";
import { messageOf, UserError } from "../system/report.ts";

export const MAX_DOCUMENT_BYTES = 1 << 20;

export interface Download {
  text: string;
  headers: Headers;
}

export function isLoopback({ hostname }: URL): boolean {
  if (isIPv4(hostname)) return hostname.startsWith("127.");
  return hostname === "localhost" || hostname === "[::1]";
}

export function checkUrl(text: string): URL {
  if (!URL.canParse(text)) throw new UserError("the address is not a URL");
  const url = new URL(text);
  if (url.username || url.password) throw new UserError("the URL must not hold a password");
  if (url.protocol !== "https:" && !(url.protocol === "http:" && isLoopback(url))) {
    throw new UserError("the URL must use HTTPS; plain HTTP is only for loopback addresses");
  }
  return url;
}

export async function download(address: string, timeoutSeconds: number): Promise<Download> {
  const url = checkUrl(address);
  // It covers the body too. No timer can be set past about 24 days.
  const signal = AbortSignal.timeout(Math.min(timeoutSeconds * 1000, 2 ** 31 - 1));
  try {
    const headers = { accept: "application/jwk-set+json, application/json" };
    const response = await fetch(url, { redirect: "manual", signal, headers });
    if (response.status !== 200) {
      await response.body?.cancel();
      const isRedirect = response.headers.has("location");
      const advice = isRedirect ? ", a redirect, which is not followed; use the final URL" : "";
      throw new UserError(`the server answered ${response.status}${advice}`);
    }
    return {
      text: decodeDocument(await readLimited(response.body ?? [])),
      headers: response.headers,
    };
  } catch (error) {
    if (error instanceof UserError) throw error;
    if (signal.aborted) throw new UserError(`there was no answer within ${timeoutSeconds} s`);
    throw new UserError(`the request failed: ${messageOf((error as Error).cause ?? error)}`);
  }
}

export async function readLimited(
  chunks: AsyncIterable<Uint8Array> | Uint8Array[],
  limit = MAX_DOCUMENT_BYTES,
): Promise<Buffer> {
  const kept: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > limit) throw new UserError(`the document is over the limit of ${limit} bytes`);
    kept.push(chunk);
  }
  return Buffer.concat(kept);
}

/** UTF-8, or the UTF-16 that Windows shells write, with or without a byte order mark. */
export function decodeDocument(bytes: Buffer): string {
  const start = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0x2020;
  let encoding = "utf-8";
  if (start === 0xfffe || (start & 0xff) === 0) encoding = "utf-16le";
  else if (start === 0xfeff || start >> 8 === 0) encoding = "utf-16be";
  const text = decodeStrictly(bytes, encoding) ?? (isPem(bytes) ? bytes.toString("latin1") : "\0");
  if (text.includes("\0")) throw new UserError("the document is not UTF-8 or UTF-16 text");
  if (text.trim() === "") throw new UserError("the document is empty");
  return text;
}

function decodeStrictly(bytes: Buffer, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Only the text around a PEM block can be in a code page, and that text is ignored. */
const isPem = (bytes: Buffer): boolean =>
  bytes.includes("--BEGIN") && !/^\s*[{[]/.test(String(bytes));
