const inFolder = (folder, names) => names.split(/\s+/).map((name) => `${folder}/${name}`);

/** The suites that run on PGlite. */
export const SUITES = [
  ...inFolder("jwt", "vectors tokens policy key-selection secrets signing private-keys ml-dsa map"),
  ...inFolder(
    "sql",
    `identity identity-caches identity-functions trust-store login-limits grants doctor contract
    verify json databases requests request-roles lists signing-out templates mapped-identity trust-warnings
    begin-as doctor-conditions`,
  ),
];

/** Their tests that cannot, by title. */
export const NEEDS_A_SERVER = [
  // Parallel workers
  "parallel workers",
  "in parallel workers",
  "a library that first loads inside a parallel query keeps the token",
  "a key signs the same once its public half is hot, and in parallel workers",
  // A second connection
  "so does another session's commit, whether it began before the block or after",
  "so does the rollback of a transaction or a savepoint that un-revoked the token",
  "exp and max_age end a kept identity, with their leeway, in one snapshot too",
  ...["on", "off"].map(
    (tracking) =>
      `with track_activities ${tracking}, pruning spares a row for a statement to which the token has not yet expired`,
  ),
  "two SERIALIZABLE requests can each revoke, and see only their snapshots",
  "both end an identity that is in use",
  "a named grant stands, though it commits during someone's schema-wide grant",
  "so it does if it commits while the guard is reading the catalog",
  "a failed grant, a cached one and an old snapshot change nothing",
  "only a superuser can list roles, also before the library is loaded",
  "a revocation counts in mid-request",
  "revoking an actor ends an identity that is in use",
  "a change of the store reaches it in mid-request, and new keys do not end it",
  "nor is a value that a connection gives the internal setting",
  "an open cursor outlives a revocation",
  "maintenance that waits holds up logins, until its lock_timeout",
  // A database of its own name, an ICU collation, or another encoding
  "or the role has no TEMP privilege",
  "a writable schema",
  "it holds in a database that is not UTF8",
  "it is a request like any other, on a strict connection too",
  "the extension's schema cannot be renamed, and others can",
  "altered tables, indexes and triggers can be mended as it says",
  "every change that fails logins is reported",
  "a key's id comes through in a database that is not UTF8",
  "LATIN1: text beyond ASCII in claims, policies, key ids, secrets and issuers",
  "text that the encoding cannot hold is malformed, and nothing is replaced",
  "bytes that are not Unicode at all are refused, without an error",
];
