// A whole request, as a pooled application makes it: BEGIN, a login, an indexed read, COMMIT.

import { randomInt } from "node:crypto";
import { alternate, type Bench, type Measurement, type Row } from "./measure.ts";
import { CLAIMS_SETTING, notesDatabase, SUBJECT_FROM_SETTING, USERS, uuidOf } from "./notes.ts";
import { type Exchange, execute, prepare, Replayer } from "./replay.ts";
import { ISSUER, type Sample, times, TOO_MANY_TO_REMEMBER } from "../test/shared/tokens.ts";

const DATABASE = "requests";
const REQUESTS_IN_ROUND = 250;

interface Side {
  login: string;
  subject: string;
  credentials(sample: Sample): string;
}

const VERIFIED: Side = {
  login: "jwt_login($1)",
  subject: "jwt_subject()",
  credentials: ({ token }) => token,
};
const FORGEABLE: Side = {
  login: `set_config('${CLAIMS_SETTING}', $1, true)`,
  subject: SUBJECT_FROM_SETTING,
  credentials: ({ payload }) => payload,
};

const WITH_ROLE: Side = { ...VERIFIED, login: "jwt_begin($1)" };
const FORGEABLE_WITH_ROLE: Side = {
  ...FORGEABLE,
  login: `${FORGEABLE.login}, set_config('role', 'editor', true)`,
};

/** Only the reference needs the membership. */
const ROLES = `CREATE ROLE editor; CREATE ROLE web LOGIN IN ROLE editor; GRANT SELECT ON notes TO editor;
  ALTER ROLE web SET pgjwt_wasm.request_roles = 'admin, editor, member';
  CREATE ROLE strict LOGIN IN ROLE editor; ALTER ROLE strict SET pgjwt_wasm.strict = on;
  ALTER ROLE strict SET pgjwt_wasm.request_roles = 'admin, editor, member'`;
const ROLE_RULE = { claim: ["roles"], roles: ["admin", "editor"], otherwise: "member" };

/** What each of three more issuers adds to the token policy. The last is a template. */
const CUSTOMERS = {
  plain: {},
  mapped: {
    map: {
      tenants: { value: [uuidOf(1)] },
      sub: { claim: ["oid"] },
      groups: { list: ["custom:groups"], split: "," },
    },
  },
  "{tid}": { template: { claim: ["tid"] } },
};

const CONTROL = [prepare("begin", "BEGIN"), prepare("commit", "COMMIT")];

function preparations(name: string, side: Side): Exchange[] {
  const read = `SELECT owner || ':' || id FROM notes WHERE owner = ${side.subject} ORDER BY id LIMIT 1`;
  return [prepare(name, `SELECT ${side.login}`), prepare(`${name} read`, read)];
}

export async function requests(bench: Bench): Promise<{ headline: Row[]; others: Row[] }> {
  const { client, issueFor } = await notesDatabase(bench, DATABASE, 100 * USERS);
  await client.query("CREATE INDEX ON notes (owner, id)");
  await client.query(ROLES);
  const samples = times(TOO_MANY_TO_REMEMBER, (index) => issueFor(index % USERS));
  const replayer = await Replayer.open(bench.cluster, DATABASE, "web");
  await replayer.run(CONTROL);

  const encode = async (name: string, side: Side, tokens = samples): Promise<Exchange[][]> => {
    await replayer.run(preparations(name, side));
    return tokens.map((sample, index) => [
      execute("begin", [], "BEGIN"),
      execute(name, [side.credentials(sample)], "SELECT 1"),
      execute(`${name} read`, [], `user-${index % USERS}:`),
      execute("commit", [], "COMMIT"),
    ]);
  };
  const sides = [await encode("verified", VERIFIED), await encode("forgeable", FORGEABLE)];
  const compare = async (
    pair: Exchange[][][],
    chooser: () => () => number,
  ): ReturnType<typeof alternate> => {
    for (const all of pair) await replayer.run(all.slice(0, USERS).flat());
    const [ours, reference] = pair.map((all): Measurement => {
      const next = chooser();
      return async () =>
        (await replayer.run(times(REQUESTS_IN_ROUND, () => all[next()]).flat())) /
        REQUESTS_IN_ROUND;
    });
    return alternate(7 * bench.rounds, ours, reference);
  };

  const returning = (): (() => number) => () => randomInt(USERS);
  const seen = await compare(sides, returning);
  await client.query("UPDATE jwt_issuers SET policy = policy || $1", [{ request: ROLE_RULE }]);
  await client.query("VACUUM jwt_issuers");
  const roleSides = [
    await encode("role", WITH_ROLE),
    await encode("forgeable role", FORGEABLE_WITH_ROLE),
  ];
  const withRole = await compare(roleSides, returning);
  const unseen = await compare(roleSides, () => {
    let index = USERS;
    return () => index++ % samples.length;
  });
  // Two connections can differ by more than strictness does, so each round opens its own.
  const [requestsWithRole] = roleSides;
  const onNewConnection =
    (user: string): Measurement =>
    async () => {
      const connection = await Replayer.open(bench.cluster, DATABASE, user);
      await connection.run([...CONTROL, ...preparations("role", WITH_ROLE)]);
      const exchanges = requestsWithRole.slice(0, REQUESTS_IN_ROUND).flat();
      await connection.run(exchanges);
      const time = await connection.run(exchanges);
      connection.close();
      return time / REQUESTS_IN_ROUND;
    };
  const strict = await alternate(
    7 * bench.rounds,
    onNewConnection("strict"),
    onNewConnection("web"),
  );
  await client.query(
    `INSERT INTO jwt_issuers (issuer, keys, policy)
     SELECT issuer || key, keys, policy || value FROM jwt_issuers, jsonb_each($1)`,
    [CUSTOMERS],
  );
  const ofCustomer = (tid: string): Promise<Exchange[][]> => {
    const claims = { iss: ISSUER + tid, tid, "custom:groups": "staff, editors, london" };
    const tokens = times(USERS, (user) => issueFor(user, { ...claims, oid: `user-${user}` }));
    return encode(tid, WITH_ROLE, tokens);
  };
  const plain = await ofCustomer("plain");
  const mapped = await compare([await ofCustomer("mapped"), plain], returning);
  const byTemplate = await compare([await ofCustomer("other"), plain], returning);
  replayer.close();
  await client.end();
  const row = { unit: "µs/request" };
  const headline = [
    { work: "A request, returning users / unverified claims", ...row, target: 1.1, ...withRole },
    { work: "A request, every token new / unverified claims", ...row, ...unseen },
  ];
  const others = [
    {
      work: "Request with jwt_login and no role / unverified claims",
      ...row,
      target: 1.2,
      ...seen,
    },
    { work: "Request on a strict connection / on any other", ...row, target: 1.02, ...strict },
    { work: "Request with a map of three entries / with no map", ...row, target: 1.1, ...mapped },
    { work: "Request through a template / through an exact issuer", ...row, ...byTemplate },
  ];
  return { headline, others };
}
