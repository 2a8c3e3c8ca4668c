// The proof assumes that the host's sums and lanes are right. Here they get extreme limbs, natively.

import { test } from "uvu";
import * as assert from "uvu/assert";
import { installFiles } from "../../../loader/postgres/install.ts";
import { buildVariant, clusterLimitedTo, newDatabase, once } from "../../support/database.ts";
import { assertFieldProducts, assertMontgomeryProducts } from "../../support/extreme-limbs.ts";
import { toBytes } from "../../../sdk/test/support/random.ts";

const built = once(() => buildVariant("arithmetic"));

for (const limit of ["", "portable"]) {
  test(`${limit || "this processor's"} build`, async () => {
    const cluster = await clusterLimitedTo(limit);
    installFiles(await built(), cluster.tree);
    const db = await newDatabase({ cluster, setUp: "CREATE EXTENSION fixture_arithmetic" });
    const call = (kernel, ...values) =>
      db.value(
        `SELECT ${kernel.replace("Product", "_product")}(${values.map((_, index) => `$${index + 1}`)})`,
        ...values,
      );

    await assertFieldProducts(call, 500);
    await assertMontgomeryProducts(call, 300, false);
    if (await db.value("SELECT processor_has_lanes()")) {
      await assertMontgomeryProducts(call, 300, true);
    } else {
      const sql = "SELECT montgomery_product($1, $2, '', true)";
      await db.fails("38000", /unreachable/, sql, toBytes(2n ** 2048n - 1n), Buffer.alloc(8 * 40));
    }
    assert.is(await db.value("SELECT column_at(8)::int"), 29);
    await db.close();
  });
}

test.run();
