import { homedir } from "node:os";
import { join, resolve } from "node:path";

export const isRoot = process.getuid?.() === 0;

/** Holds lasting clusters and fetched servers. Root's own home is closed to the server's user. */
export function toolHome(): string {
  if (process.env.PGJWT_WASM_HOME) return resolve(process.env.PGJWT_WASM_HOME);
  if (isRoot) return "/var/lib/pgjwt-wasm";
  return join(process.env.XDG_DATA_HOME || join(homedir(), ".local/share"), "pgjwt-wasm");
}
