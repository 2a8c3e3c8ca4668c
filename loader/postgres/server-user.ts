// PostgreSQL refuses to run as root, so root's clusters belong to another user.

import { execFileSync } from "node:child_process";
import { chownSync } from "node:fs";
import { isRoot } from "../system/home.ts";
import { UserError } from "../system/report.ts";

interface Identity {
  uid?: number;
  gid?: number;
}

let found: Identity | undefined;

/** Options that make a child process run as the server's user. */
export function serverUser(): Identity {
  return (found ??= isRoot ? findUnprivilegedUser() : {});
}

export function giveToServerUser(path: string): void {
  const { uid, gid } = serverUser();
  if (uid !== undefined && gid !== undefined) chownSync(path, uid, gid);
}

function findUnprivilegedUser(): Identity {
  for (const name of ["postgres", "nobody"]) {
    try {
      const id = (flag: string): number =>
        Number(execFileSync("id", [flag, name], { encoding: "utf8", stdio: "pipe" }));
      return { uid: id("-u"), gid: id("-g") };
    } catch {
      continue;
    }
  }
  throw new UserError("PostgreSQL cannot run as root, and there is no user postgres or nobody.");
}
