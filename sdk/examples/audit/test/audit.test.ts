import { connect } from "pgjwt-wasm/testing";
import { test } from "uvu";
import * as assert from "uvu/assert";

const rowsOf = async (client, text) =>
  [await client.query({ text, rowMode: "array" })].flat().at(-1).rows;

test("it records what changed, for a role that may not write the log", async () => {
  const client = await connect();
  await client.query(`
    CREATE TABLE users (name text, password text, version int);
    CREATE TRIGGER count BEFORE INSERT OR UPDATE ON users FOR EACH ROW EXECUTE FUNCTION audit.count_versions();
    CREATE TRIGGER rows AFTER INSERT OR UPDATE OR DELETE ON users FOR EACH ROW EXECUTE FUNCTION audit.record('password', 'version');
    CREATE TRIGGER whole AFTER TRUNCATE ON users EXECUTE FUNCTION audit.record();
    CREATE ROLE clerk; GRANT ALL ON users TO clerk; SET ROLE clerk;
    INSERT INTO users VALUES ('ada', 'one', 7);
    UPDATE users SET password = 'two'; UPDATE users SET name = 'Ada'`);
  assert.equal(await rowsOf(client, "SELECT version FROM users"), [[3]]);
  await client.query("DELETE FROM users; TRUNCATE users; RESET ROLE");
  assert.equal(
    await rowsOf(client, "SELECT action, difference FROM audit.history('public.users')"),
    [
      ["truncate", null],
      ["delete", { name: ["Ada", null] }],
      ["update", { name: ["ada", "Ada"] }],
      ["insert", { name: [null, "ada"] }],
    ],
  );
});

test("it masks a row of any table, and puts a deleted one back", async () => {
  const client = await connect();
  await client.query(`
    CREATE TABLE users (id int PRIMARY KEY, name text NOT NULL UNIQUE, born date, note text);
    CREATE TRIGGER rows AFTER DELETE ON users FOR EACH ROW EXECUTE FUNCTION audit.record();
    INSERT INTO users VALUES (1, 'ada', '1815-12-10', NULL)`);
  const masked = "SELECT audit.masked(users, 'name', 'born')::text FROM users";
  assert.equal(await rowsOf(client, masked), [["(1,***,,)"]]);
  await client.query("DELETE FROM users");
  const undelete = "SELECT audit.undelete('users', difference) FROM audit.changes WHERE id = 1";
  for (const isNew of [true, false]) assert.equal(await rowsOf(client, undelete), [[isNew]]);
  assert.equal(await rowsOf(client, "SELECT users::text FROM users"), [["(1,ada,1815-12-10,)"]]);
  const clash = client.query(`UPDATE users SET id = 2; ${undelete}`);
  assert.is(await clash.catch(({ constraint }) => constraint), "users_name_key");
});

test("its ids are UUIDs of version 7, with the time in them", async () => {
  const client = await connect();
  const before = Date.now();
  const ids = (await rowsOf(client, "SELECT audit.new_id() FROM generate_series(1, 100)")).flat();
  assert.is(new Set(ids).size, 100);
  for (const id of ids) {
    assert.match(id, /^.{14}7.{4}[89ab]/);
    const time = parseInt(id.replace("-", "").slice(0, 12), 16);
    assert.ok(time >= before && time <= Date.now());
  }
});

test.run();
