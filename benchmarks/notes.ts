// The database in which identity is measured: a trusted issuer, and notes that belong to its users.

import type pg from "pg";
import type { Bench } from "./measure.ts";
import { AUDIENCE, createSigner, issue, ISSUER, type Sample } from "../test/shared/tokens.ts";

export const USERS = 1000;
/** Where an application without this extension would keep the claims. */
export const CLAIMS_SETTING = "request.jwt.claims";
export const SUBJECT_FROM_SETTING = `current_setting('${CLAIMS_SETTING}')::jsonb->>'sub'`;

export interface NotesDatabase {
  client: pg.Client;
  issueFor(user: number, claims?: object): Sample;
}

export const uuidOf = (user: number): string =>
  `00000000-0000-4000-8000-${String(user).padStart(12, "0")}`;

/** A row's id, modulo the number of users, is its user. */
export async function notesDatabase(
  { cluster }: Bench,
  name: string,
  rows: number,
): Promise<NotesDatabase> {
  await cluster.query(`CREATE DATABASE ${name}`);
  const client = await cluster.connect(name);
  const signer = createSigner("RS256");
  await client.query(`CREATE EXTENSION pgjwt_wasm;
    CREATE TABLE notes AS SELECT id, 'user-' || n AS owner, 'tenant-' || n AS tenant,
      ('00000000-0000-4000-8000-' || lpad(n::text, 12, '0'))::uuid AS team
    FROM generate_series(0, ${rows - 1}) id, mod(id, ${USERS}) n`);
  await client.query("SELECT jwt_trust($1, $2::text, $3)", [
    ISSUER,
    JSON.stringify({ keys: [signer.jwk] }),
    { audience: AUDIENCE },
  ]);
  // So that each login has two indexes to search, as it would in use.
  await client.query(
    "SELECT jwt_revoke($1, md5(i::text), md5(i::text)) FROM generate_series(1, 100) i",
    [ISSUER],
  );
  await client.query("VACUUM (FREEZE, ANALYZE)");
  const issueFor = (user: number, claims = {}): Sample =>
    issue(signer, { sub: `user-${user}`, tenant: `tenant-${user}`, team: uuidOf(user), ...claims });
  return { client, issueFor };
}
