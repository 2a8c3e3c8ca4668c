// Every released version of pgjwt_wasm_sync must update to exactly what a fresh install gives.

import * as assert from "uvu/assert";
import { syncProject } from "../../../command/sync-build.ts";
import { describeSchema, schemaDifferences } from "../../../loader/postgres/compare-schemas.ts";
import {
  adviceOnMissingRecords,
  stageRecordedScript,
  recordedVersions,
} from "../../../loader/postgres/upgrade-check.ts";
import { sqlSuite } from "../../support/database.ts";
import { stageRelease } from "../../support/releases.ts";
import { RARE_VISITS, startProvider, startSyncCluster, syncDatabase } from "../../support/sync.ts";

const test = sqlSuite("upgrades of pgjwt_wasm_sync", async () =>
  syncDatabase(await startSyncCluster(RARE_VISITS)),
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
    assert.is(await provider.trustIn(old), provider.url);
    for (const extension of ["pgjwt_wasm", "pgjwt_wasm_sync"]) {
      await old.rows(`ALTER EXTENSION ${extension} UPDATE`);
      assert.is(await provider.trustIn(old), provider.url);
    }
    assert.equal(schemaDifferences(await schemaOf(old), await schemaOf(db)), []);
    await old.close();
  });
}

test("each version that an upgrade script starts from is on record", () => {
  assert.equal(adviceOnMissingRecords(syncProject), []);
});

test.run();
