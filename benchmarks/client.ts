// What the Node client adds to a query outside any transaction.

import { randomInt } from "node:crypto";
import pg from "pg";
import { withToken } from "../client/src/index.ts";
import { alternate, type Bench, type Measurement, type Row } from "./measure.ts";
import { notesDatabase, USERS } from "./notes.ts";
import { times } from "../test/shared/tokens.ts";

const DATABASE = "client";
const QUERIES_IN_ROUND = 250;
const READ = "SELECT id FROM notes WHERE owner = $1 ORDER BY id LIMIT 1";

export async function loneQueries(bench: Bench): Promise<Row> {
  const { client, issueFor } = await notesDatabase(bench, DATABASE, 100 * USERS);
  await client.query("CREATE INDEX ON notes (owner, id)");
  await client.end();
  const tokens = times(USERS, (user) => issueFor(user).token);
  const pool = new pg.Pool({ ...bench.cluster.clientConfig(DATABASE), max: 1 });
  for (const token of tokens) await withToken(pool, token).query("SELECT 1");

  const measure =
    (poolFor: (user: number) => pg.Pool): Measurement =>
    async () => {
      const start = performance.now();
      for (let count = 0; count < QUERIES_IN_ROUND; count++) {
        const user = randomInt(USERS);
        const { rows } = await poolFor(user).query<{ id: number }>(READ, [`user-${user}`]);
        if (rows[0].id !== user) throw new Error(`user ${user} got the note ${rows[0].id}`);
      }
      return ((performance.now() - start) * 1000) / QUERIES_IN_ROUND;
    };
  const result = await alternate(
    7 * bench.rounds,
    measure((user) => withToken(pool, tokens[user])),
    measure(() => pool),
  );
  await pool.end();
  const work = "Lone query with parameters, through withToken / the bare pool";
  return { work, unit: "µs/query", target: 1.8, ...result };
}
