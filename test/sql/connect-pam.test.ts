// What is particular to the token as a password.

import { chmodSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as assert from "uvu/assert";
import { giveToServerUser } from "../../loader/postgres/server-user.ts";
import { writeTree } from "../../loader/system/files.ts";
import { selfSigned } from "../support/certificates.ts";
import { scratchFolder } from "../../loader/test/support/cli.ts";
import { runClient } from "../support/database.ts";
import { PAM, useLines, watchLog } from "../support/auth-methods.ts";
import { needing } from "../support/features.ts";
import { startRealm } from "../support/kerberos.ts";
import { readPage } from "../support/manual.ts";
import { freePort } from "../support/site.ts";
import { tokenFor, VISIBLE_OWNERS } from "../support/tenants.ts";

const test = PAM.suite("a token as the password");
const alice = tokenFor("alice");

function psql(db, variables) {
  const env = { ...db.cluster.environment(db.database), PGUSER: "app", ...variables };
  return runClient(db, "psql", ["-XAtw", "-c", VISIBLE_OWNERS], { env }).catch(
    ({ message }) => message,
  );
}

async function onOwnCluster(options, work) {
  const db = await PAM.database({ cluster: await PAM.startCluster(options) });
  await work(db);
  await db.close();
  db.cluster.dispose();
}

test("psql and pg connect, with a large token too", async ({ db }) => {
  for (const size of [0, 6000, 45_000]) {
    const token = tokenFor("alice", { padding: "x".repeat(size) });
    assert.is(await psql(db, { PGPASSWORD: token }), "alice");
    assert.is(await PAM.queryOnce(db, token, VISIBLE_OWNERS), "alice");
  }
  assert.is(await PAM.queryOnce(db, `Bearer ${alice}\n`), "alice");
  assert.is(await PAM.queryOnce(db, alice.padEnd(65530)), "alice");
  const log = watchLog(db);
  assert.instance(await PAM.connect(db, alice.padEnd(65531)).catch((error) => error), Error);
  assert.match(log(), "larger than the limit of 65530 bytes");
  await PAM.assertRefused(db, " ", "missing_token");
  await PAM.assertRefused(db, "pässwörd", "malformed_token");
});

test("a client that has no password yet is not logged as refused", async ({ db }) => {
  const log = watchLog(db);
  assert.match(await psql(db, {}), /no password supplied/);
  assert.is(await PAM.queryOnce(db, alice), "alice");
  assert.is(log(), "");
});

test("a token is judged when it arrives, not when the connection began", async ({ db }) => {
  const late = (claims) => async () => {
    await sleep(20);
    return tokenFor("alice", claims(Date.now() / 1000 - 0.005));
  };
  assert.is(
    await PAM.queryOnce(
      db,
      late((now) => ({ nbf: now })),
    ),
    "alice",
  );
  await PAM.assertRefused(
    db,
    late((now) => ({ exp: now })),
    "expired",
  );
});

test("without the preload, it refuses before it asks for the token", async () => {
  const settings = { shared_preload_libraries: "", session_preload_libraries: "pgjwt_wasm" };
  await onOwnCluster({ settings }, (db) =>
    PAM.assertRefused(db, () => assert.unreachable(), "not_preloaded", /shared_preload_libraries/),
  );
});

test("a careless service lets no bad token in", async () => {
  const services = {
    lax: "auth optional LIBRARY\nauth required pam_permit.so\naccount required LIBRARY\n",
    twice: "auth required LIBRARY\nauth required LIBRARY\naccount required LIBRARY\n",
  };
  await onOwnCluster({ services }, async (db) => {
    for (const name of Object.keys(services)) {
      await useLines(db.cluster, [`local all all pam pamservice=${name}`]);
      assert.is(await PAM.queryOnce(db, alice), "alice");
      await PAM.assertRefused(db, tokenFor("alice", { exp: 1 }), "expired");
    }
  });
});

test("a connection that no token opened converts text for its database", async () => {
  const services = {
    fallback:
      "auth sufficient LIBRARY\nauth required pam_permit.so\naccount required pam_permit.so\n",
  };
  await onOwnCluster({ services }, async (db) => {
    await useLines(db.cluster, ["local all all pam pamservice=fallback"]);
    const latin = await PAM.database({ cluster: db.cluster, encoding: "LATIN1" });
    const token = tokenFor("Émile");
    const sql = "SELECT jwt_login($1, false)->>'sub'";
    assert.is(await latin.value(sql, token), "Émile");
    const session = await PAM.connect(latin, tokenFor("Émile", { exp: 1 }));
    assert.is(await session.value(sql, token), "Émile");
    await Promise.all([session.close(), latin.close()]);
  });
});

test("the documented reject line keeps out a password that a token's holder has set", async ({
  db,
}) => {
  const [reject] = /^host +all .* reject$/m.exec(readPage("docs/reference/connecting.md"));
  const local = reject
    .replace(/^host/, "local")
    .replace("analyst", "app")
    .replace(/all +reject/, "reject");
  const app = await PAM.connect(db, alice);
  await app.rows("ALTER ROLE app PASSWORD 'mine'");
  await app.close();
  const withPassword = async (...lines) => {
    await useLines(db.cluster, [
      `local ${db.database} all ${PAM.method}`,
      ...lines,
      "local all all md5",
    ]);
    return PAM.queryOnce(db, "mine", "SELECT 1", { database: "postgres" }).catch(
      ({ code }) => code,
    );
  };
  assert.equal([await withPassword(), await withPassword(local)], [1, "28000"]);
  await useLines(db.cluster, PAM.lines);
});

needing(
  test,
  "TLS",
  "GSSAPI",
)("over TCP it needs TLS or GSS encryption, and without them asks for no token", async () => {
  const folder = scratchFolder();
  const tls = selfSigned();
  writeTree(folder, { certificate: tls.certificate, key: tls.key });
  chmodSync(join(folder, "key"), 0o600);
  giveToServerUser(join(folder, "key"));
  const realm = await startRealm();
  const port = await freePort();
  const settings = {
    listen_addresses: "127.0.0.1",
    port,
    ssl: "on",
    ssl_cert_file: join(folder, "certificate"),
    ssl_key_file: join(folder, "key"),
    krb_server_keyfile: realm.keytab,
  };
  const lines = [`host all all 127.0.0.1/32 ${PAM.method}`];
  await onOwnCluster({ settings, lines, env: realm.env }, async (db) => {
    const plain = { host: "127.0.0.1", port };
    await PAM.assertRefused(db, () => assert.unreachable(), "not_encrypted", /TLS/, plain);
    const ssl = { ca: tls.certificate, servername: "localhost" };
    assert.is(await PAM.queryOnce(db, alice, VISIBLE_OWNERS, { ...plain, ssl }), "alice");

    const overTcp = (PGSSLMODE, PGGSSENCMODE) =>
      psql(db, {
        ...realm.env,
        ...{ PGHOST: "localhost", PGHOSTADDR: "127.0.0.1", PGPASSWORD: alice },
        ...{ PGSSLMODE, PGGSSENCMODE },
      });
    assert.is(await overTcp("require", "disable"), "alice");
    assert.is(await overTcp("disable", "require"), "alice");
    assert.match(await overTcp("disable", "disable"), /PAM authentication failed/);
  });
});

test.run();
