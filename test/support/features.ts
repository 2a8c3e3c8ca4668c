// What the server under test was built with. A test that needs more is skipped, and says why.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { suite } from "uvu";
import { serverHeaders } from "../../loader/postgres/prerequisites.ts";
import { installation } from "../../loader/test/support/sql.ts";

const server = await installation();
const config = readFileSync(join(await serverHeaders(server), "pg_config.h"), "utf8");
const defines = (name) => config.includes(`#define ${name} 1`);

export const SERVER_HAS = {
  GSSAPI: defines("ENABLE_GSS"),
  ICU: defines("USE_ICU"),
  lz4: defines("USE_LZ4"),
  OAuth: server.major >= 18,
  PAM: defines("USE_PAM"),
  pgcrypto: existsSync(join(server.sharedir, "extension/pgcrypto.control")),
  TLS: defines("USE_OPENSSL"),
  XML: defines("USE_LIBXML"),
};

const report = (title, feature) =>
  console.log(`Skipped, as the server has no ${feature}: ${title}`);

/** Gives `test`, or what skips in its place. */
export function needing(test, ...features) {
  const lacking = features.find((feature) => !SERVER_HAS[feature]);
  if (!lacking) return test;
  return (title) => {
    report(title, lacking);
    test.skip(title);
  };
}

export function skippedSuite(title, feature) {
  report(title, feature);
  const { skip, run } = suite(title);
  const hook = Object.assign(() => {}, { each() {} });
  return Object.assign(skip, { skip, run, before: hook, after: hook });
}
