// A whole request, as a pooled application makes it: BEGIN, a login, an indexed read, COMMIT.

import { randomInt } from "node:crypto";
import { alternate, type Bench, type Measurement, type Row } from "./measure.ts";
import { CLAIMS_SETTING, notesDatabase, SUBJECT_FROM_SETTING, USERS } from "./notes.ts";
import { type Exchange, execute, prepare, Replayer } from "./replay.ts";
import { type Sample, times, TOO_MANY_TO_REMEMBER } from "./tokens.ts";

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

export async function requests(bench: Bench): Promise<Row[]> {
  const { client, issueFor } = await notesDatabase(bench, DATABASE, 100 * USERS);
  await client.query("CREATE INDEX ON notes (owner, id)");
  await client.end();
  const samples = times(TOO_MANY_TO_REMEMBER, (index) => issueFor(index % USERS));
  const replayer = await Replayer.open(bench.cluster, DATABASE);
  await replayer.run([prepare("begin", "BEGIN"), prepare("commit", "COMMIT")]);

  const encode = async (name: string, side: Side): Promise<Exchange[][]> => {
    const read = `SELECT owner || ':' || id FROM notes WHERE owner = ${side.subject} ORDER BY id LIMIT 1`;
    await replayer.run([prepare(name, `SELECT ${side.login}`), prepare(`${name} read`, read)]);
    return samples.map((sample, index) => [
      execute("begin", [], "BEGIN"),
      execute(name, [side.credentials(sample)], "SELECT 1"),
      execute(`${name} read`, [], `user-${index % USERS}:`),
      execute("commit", [], "COMMIT"),
    ]);
  };
  const sides = [await encode("verified", VERIFIED), await encode("forgeable", FORGEABLE)];
  const compare = (chooser: () => () => number): ReturnType<typeof alternate> => {
    const [ours, reference] = sides.map((all): Measurement => {
      const next = chooser();
      return async () =>
        (await replayer.run(times(REQUESTS_IN_ROUND, () => all[next()]).flat())) /
        REQUESTS_IN_ROUND;
    });
    return alternate(7 * bench.rounds, ours, reference);
  };

  for (const all of sides) await replayer.run(all.slice(0, USERS).flat());
  const seen = await compare(() => () => randomInt(USERS));
  const unseen = await compare(() => {
    let index = USERS;
    return () => index++ % samples.length;
  });
  replayer.close();
  const row = { unit: "µs/request" };
  return [
    { work: "Request, 1,000 returning users / with set_config", ...row, target: 1.2, ...seen },
    { work: "Request, every token new / with set_config", ...row, ...unseen },
  ];
}
