// Every released version of pgjwt_wasm_sync must update to exactly what a fresh install gives.

import * as assert from "uvu/assert";
import { syncProject } from "../../../command/sync-build.ts";
import { describeSchema, schemaDifferences } from "../../../loader/postgres/compare-schemas.ts";
import {
  adviceOnMissingRecords,
  stageRecordedScript,
  recordedVersions,
} from "../../../loader/postgres/upgrade-check.ts";
import { eventually, sqlSuite } from "../../support/database.ts";
import { stageRelease } from "../../support/releases.ts";
import {
  errorOf,
  QUICK_VISITS,
  startProvider,
  startSyncCluster,
  syncDatabase,
} from "../../support/sync.ts";

const test = sqlSuite("upgrades of pgjwt_wasm_sync", async () =>
  syncDatabase(await startSyncCluster({ ...QUICK_VISITS, "pgjwt_wasm.trust_file": "trust.json" })),
);
const schemaOf = (db) => describeSchema((sql) => db.rows(sql));

for (const version of recordedVersions(syncProject)) {
  test(`${version} works at each step of the update, and ends as a fresh install`, async ({
    db,
  }) => {
    const { cluster } = db;
    const old = await syncDatabase(cluster, {
      setUp: `${stageRelease(cluster, version)}; ${stageRecordedScript(cluster, syncProject, version)}`,
    });
    const provider = await startProvider();
    const filed = `SELECT bool_or(keys = $1)
      FROM jwt_inspect_trust_file(pg_read_binary_file('trust.json', 0, 100000, true))`;
    for (const [step, extension] of [undefined, "pgjwt_wasm", "pgjwt_wasm_sync"].entries()) {
      if (extension) await old.rows(`ALTER EXTENSION ${extension} UPDATE`);
      assert.is(await provider.trustIn(old, { login: { roles: ["visitor"] } }), provider.url);
      provider.publish(step + 1);
      assert.is(await errorOf(old, provider.token(step + 1)), null);
      await old.rows("SELECT jwt_revoke($1, 'spent', until => now())", provider.url);
      await eventually("it has pruned", () =>
        old.value("SELECT count(*) = 0 FROM jwt_revocations"),
      );
      assert.is(await old.value(filed, provider.keys(step + 1)), true);
    }
    assert.equal(schemaDifferences(await schemaOf(old), await schemaOf(db)), []);
    await old.close();
  });
}

test("each version that an upgrade script starts from is on record", () => {
  assert.equal(adviceOnMissingRecords(syncProject), []);
});

test.run();
