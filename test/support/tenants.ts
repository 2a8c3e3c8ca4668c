// A database with one trusted issuer, and a table that each subject sees its own part of.

import { newDatabase } from "./database.ts";
import { keyFor } from "./keys.ts";

export const ISSUER = "https://auth.example/";
export const issuerKey = keyFor("ES256");
export const tokenFor = (sub, claims = {}) =>
  issuerKey.token({ iss: ISSUER, aud: "app", sub, ...claims });

export async function tenantDatabase(options) {
  const db = await newDatabase(options);
  await db.rows("SELECT jwt_trust($1, $2::text, $3)", ISSUER, issuerKey.text, { audience: "app" });
  await db.rows(`
    DO $$ BEGIN CREATE ROLE app LOGIN; EXCEPTION WHEN duplicate_object THEN END $$;
    CREATE TABLE notes AS SELECT id, (ARRAY['alice', 'bob', 'carol'])[1 + id % 3] AS owner
      FROM generate_series(1, 30000) id;
    ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own_rows ON notes USING (owner = jwt_subject());
    GRANT SELECT ON notes TO app;
    ANALYZE notes`);
  return db;
}

export const VISIBLE_OWNERS = "SELECT DISTINCT owner FROM notes";
