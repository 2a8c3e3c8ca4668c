import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "pgjwt-wasm/testing";
import { test } from "uvu";
import * as assert from "uvu/assert";

const rowsOf = async (client, text) =>
  [await client.query({ text, rowMode: "array" })].flat().at(-1).rows;

test("the worker deletes expired rows, and a bad rule holds up no other", async () => {
  const client = await connect();
  await client.query(`
    CREATE TABLE broken (); CREATE TABLE sessions (seen timestamptz);
    INSERT INTO sessions SELECT now() - i * interval '1 day' FROM generate_series(0, 9) i;
    INSERT INTO janitor.rules VALUES ('broken', 'absent', '1 day'), ('sessions', 'seen', '60 hours')`);
  await client.query(`ALTER SYSTEM SET janitor.sweep_database = ${client.database}`);
  await client.query("ALTER SYSTEM SET janitor.sweep_interval = '20ms'");
  await client.query("ALTER SYSTEM SET janitor.batch_size = 2");
  await client.query("SELECT pg_reload_conf()");
  const progress = () =>
    rowsOf(client, "SELECT count(*)::int, janitor.tally('deleted rows')::int FROM sessions");
  for (let tries = 0; tries < 1200 && (await progress())[0][0] > 3; tries++) await sleep(50);
  assert.equal(await progress(), [[3, 7]]);
  const shared = "SELECT sweeps >= 4, rows::int FROM janitor.progress_of('public.sessions')";
  assert.equal(await rowsOf(client, shared), [[true, 7]]);
});

test("it warns of slow statements, and counts rollbacks", async () => {
  const client = await connect();
  const warnings = [];
  client.on("notice", ({ message }) => warnings.push(message));
  await client.query(
    "SELECT pg_sleep(0.02); SET janitor.slow_after = '10ms'; SELECT pg_sleep(0.02); RESET ALL",
  );
  assert.match(warnings.join(), /^a SELECT of 1 rows took \d+ ms$/);
  const [[before]] = await rowsOf(client, "SELECT janitor.tally('rollbacks')::int");
  await client.query("BEGIN; ROLLBACK");
  assert.equal(await rowsOf(client, "SELECT janitor.tally('rollbacks')::int"), [[before + 1]]);
});

test("a rehearsal cannot commit, even after an error", async () => {
  const client = await connect();
  await client.query("BEGIN; SELECT janitor.rehearse(); SAVEPOINT s");
  assert.is(await client.query("SELECT janitor.tally('')").catch(({ code }) => code), "38000");
  assert.is(await client.query("ROLLBACK TO s; COMMIT").catch(({ code }) => code), "25000");
  assert.equal(await rowsOf(client, "SHOW shared_preload_libraries"), [["pg_janitor"]]);
});

test.run();
