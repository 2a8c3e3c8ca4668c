// What is learnt about a connection on its first use, and the SQL that returns it to that state.

import pg from "pg";

export interface Profile {
  /** The extension's schema, if the database has it. */
  schema: string | null;
  /** Behind a pooler, the next transaction may meet another server connection. */
  isBehindPooler: boolean;
  reset: string;
}

interface Observed {
  pid: number;
  schema: string | null;
  settings: [name: string, value: string][];
}

/** An application may SET ROLE as each connection opens, and a reset must not undo that. */
const OBSERVE = `SELECT pg_catalog.json_build_object(
  'pid', pg_catalog.pg_backend_pid(),
  'schema', (SELECT nspname FROM pg_catalog.pg_extension JOIN pg_catalog.pg_namespace n
    ON n.oid OPERATOR(pg_catalog.=) extnamespace WHERE extname OPERATOR(pg_catalog.=) 'pgjwt_wasm'),
  'settings', ARRAY(SELECT ARRAY[name, pg_catalog.current_setting(name)] FROM (
    SELECT name, 0 FROM pg_catalog.pg_settings
    WHERE source OPERATOR(pg_catalog.=) 'session' AND name OPERATOR(pg_catalog.!~) '^transaction_[ird]'
    UNION ALL VALUES ('session_authorization', 1), ('role', 2)) AS kept (name, turn) ORDER BY turn))`;

/**
 * DISCARD ALL cannot share a message with COMMIT, and would drop the statements that pg has prepared.
 * One made by PREPARE may stand in for one of those, so it costs the connection. A failure leaves
 * this transaction open, and then a pooler drops its server connection along with ours.
 */
const DISCARD = `BEGIN ISOLATION LEVEL READ COMMITTED; RESET ALL; SET SESSION AUTHORIZATION DEFAULT;
CLOSE ALL; UNLISTEN *; DISCARD TEMP; DISCARD SEQUENCES;
DO $$ BEGIN PERFORM pg_catalog.pg_advisory_unlock_all();
IF EXISTS (SELECT FROM pg_catalog.pg_prepared_statement() WHERE from_sql) THEN
RAISE 'a statement made by PREPARE was left on the connection'; END IF; END $$`;

const profiles = new WeakMap<pg.ClientBase, Profile>();

export async function profileOf(client: pg.ClientBase): Promise<Profile> {
  const known = profiles.get(client);
  if (known) return known;
  // The application's own type parsers have no say.
  const types = { getTypeParser: () => String } as pg.CustomTypesConfig;
  const { rows } = await client.query<[string]>({ text: OBSERVE, rowMode: "array", types });
  const { pid, schema, settings } = JSON.parse(rows[0][0]) as Observed;
  const restored = settings.map(
    (pair) => `pg_catalog.set_config(${pair.map(pg.escapeLiteral).join(", ")}, false)`,
  );
  const profile = {
    schema,
    // A pooler makes up the process id that it gives for cancelling.
    isBehindPooler: pid !== (client as { processID?: number }).processID,
    reset: `${DISCARD}; SELECT ${restored.join(", ")}; COMMIT`,
  };
  if (schema !== null) profiles.set(client, profile);
  return profile;
}
