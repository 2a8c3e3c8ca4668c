// What the host adds to a function that does almost nothing.

import { alternate, type Bench, type Row, timeQuery } from "./measure.ts";

const ROWS = 1_000_000;

export async function callOverhead({ client, rounds }: Bench): Promise<Row[]> {
  await client.query(`CREATE TABLE numbers AS SELECT generate_series(1, ${ROWS}) AS n`);
  await client.query("VACUUM (FREEZE, ANALYZE) numbers");
  const compare = (depth: number): ReturnType<typeof alternate> => {
    const perCall = (name: string) => async () => {
      const sql = `SELECT max(${`${name}(`.repeat(depth)}n${")".repeat(depth)}) FROM numbers`;
      return (1000 * (await timeQuery(client, sql, [], ROWS + depth))) / ROWS / depth;
    };
    return alternate(rounds, perCall("wasm_add_one"), perCall("native_add_one"));
  };
  return [
    {
      work: "add_one, once a row / the same in C",
      unit: "ns/call",
      target: 2,
      ...(await compare(1)),
    },
    { work: "add_one, nested 20 deep / the same in C", unit: "ns/call", ...(await compare(20)) },
  ];
}
