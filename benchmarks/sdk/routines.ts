// Values, triggers, queries and aggregates, against the same in PL/pgSQL; and the wait for a build.

import { appendFileSync, cpSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build, type BuildOptions } from "../../loader/compile/build.ts";
import { installFiles } from "../../loader/postgres/install.ts";
import { loadProject, TOOL_ROOT } from "../../loader/project.ts";
import { temporaryDirectory } from "../../loader/system/cleanup.ts";
import {
  alternate,
  type Bench,
  type Measurement,
  onNewConnection,
  type Row,
  timeQuery,
} from "../measure.ts";

const ROWS = 10_000;
const SUM = (ROWS * (ROWS + 1)) / 2;

const SET_UP = `
  CREATE EXTENSION routines;
  CREATE TABLE products AS SELECT id, id AS price FROM generate_series(1, ${ROWS}) id;
  ALTER TABLE products ADD PRIMARY KEY (id);

  CREATE TABLE samples AS SELECT md5(id::text) AS text, array_fill(id, '{10}') AS list,
    (id, md5(id::text), 1.5)::item AS item FROM products;

  CREATE FUNCTION plpgsql_text(value text) RETURNS text IMMUTABLE STRICT LANGUAGE plpgsql
  AS 'BEGIN RETURN value; END';
  CREATE FUNCTION plpgsql_list(value int[]) RETURNS int[] IMMUTABLE STRICT LANGUAGE plpgsql
  AS 'BEGIN RETURN value; END';
  CREATE FUNCTION plpgsql_sum(list int[]) RETURNS int IMMUTABLE STRICT LANGUAGE plpgsql
  AS 'DECLARE sum int := 0; each int; BEGIN FOREACH each IN ARRAY list LOOP sum := sum + each; END LOOP; RETURN sum; END';
  CREATE FUNCTION plpgsql_doubled(item item) RETURNS item IMMUTABLE STRICT LANGUAGE plpgsql
  AS 'BEGIN item.count := 2 * item.count; RETURN item; END';
  CREATE FUNCTION plpgsql_total() RETURNS trigger LANGUAGE plpgsql
  AS 'BEGIN NEW.total := NEW.price * NEW.quantity; RETURN NEW; END';
  CREATE FUNCTION plpgsql_price(wanted int) RETURNS int STABLE STRICT LANGUAGE plpgsql
  AS 'DECLARE found int; BEGIN SELECT price INTO STRICT found FROM products WHERE id = wanted; RETURN found; END';
  CREATE FUNCTION plpgsql_latest_price(wanted int) RETURNS int STRICT LANGUAGE plpgsql
  AS 'DECLARE found int; BEGIN SELECT price INTO STRICT found FROM products WHERE id = wanted; RETURN found; END';
  CREATE FUNCTION plpgsql_prices(count int) RETURNS bigint STABLE STRICT LANGUAGE plpgsql
  AS 'DECLARE found int; sum bigint := 0; BEGIN FOR wanted IN 1..count LOOP
    SELECT price INTO STRICT found FROM products WHERE id = wanted; sum := sum + found; END LOOP; RETURN sum; END';
  CREATE FUNCTION add_square(sum bigint, value int) RETURNS bigint IMMUTABLE STRICT LANGUAGE plpgsql
  AS 'BEGIN RETURN sum + value::bigint * value; END';
  CREATE AGGREGATE plpgsql_squares(int) (SFUNC = add_square, STYPE = bigint, INITCOND = 0);
  ${["wasm", "plpgsql"]
    .map(
      (side) => `CREATE UNLOGGED TABLE ${side}_orders (price int, quantity int, total int);
        CREATE TRIGGER total BEFORE INSERT ON ${side}_orders FOR EACH ROW EXECUTE FUNCTION ${side}_total();`,
    )
    .join("")}`;

/** SIDE stands for wasm or plpgsql. */
const WORK: [work: string, sql: string, expected: number, target?: number][] = [
  [
    "Return a text of 32 bytes",
    "SELECT sum(octet_length(SIDE_text(text))) FROM samples",
    32 * ROWS,
    0.6,
  ],
  ["Return an array of ten integers", "SELECT sum((SIDE_list(list))[10]) FROM samples", SUM, 0.6],
  ["Sum an array of ten integers", "SELECT sum(SIDE_sum(list)) FROM samples", 10 * SUM, 0.6],
  [
    "Change one of a row's three fields",
    "SELECT sum((SIDE_doubled(item)).count) FROM samples",
    2 * SUM,
    0.6,
  ],
  [
    "Row trigger that sets a column",
    `WITH added AS (INSERT INTO SIDE_orders SELECT price, 2 FROM products RETURNING total) SELECT sum(total) FROM added`,
    2 * SUM,
    1,
  ],
  ["Prepared query, one in each call", "SELECT sum(SIDE_price(id)) FROM products", SUM, 1],
  [
    "Prepared query, one in each call of a volatile function",
    "SELECT sum(SIDE_latest_price(id)) FROM products",
    SUM,
  ],
  ["Prepared query, in a loop", `SELECT SIDE_prices(${ROWS})`, SUM, 1],
  [
    "Aggregate that sums squares",
    "SELECT SIDE_squares(price) FROM products",
    (SUM * (2 * ROWS + 1)) / 3,
    0.3,
  ],
];

export async function againstPlpgsql(bench: Bench): Promise<Row[]> {
  const { built, cluster, rounds } = bench;
  const project = loadProject(join(TOOL_ROOT, "benchmarks/sdk/routines"));
  project.buildDirectory = join(built.project.buildDirectory, project.name);
  installFiles(await build(project, built.installation), cluster.tree);
  await cluster.query(SET_UP);
  await cluster.query("VACUUM (FREEZE, ANALYZE) products, samples");

  const rows: Row[] = [];
  for (const [work, sql, expected, target] of WORK) {
    const result = await onNewConnection(bench, (client) => {
      const [ours, reference] = ["wasm", "plpgsql"].map((side): Measurement => async () => {
        await client.query(`TRUNCATE ${side}_orders`);
        return (
          (1000 * (await timeQuery(client, sql.replaceAll("SIDE", side), [], expected))) / ROWS
        );
      });
      return alternate(3 * rounds, ours, reference);
    });
    rows.push({ work: `${work} / in PL/pgSQL`, unit: "ns/row", target, ...result });
  }
  return rows;
}

/** Each build follows an edit to the audit example. */
export async function developmentBuilds({ built, rounds }: Bench): Promise<Row[]> {
  const { path } = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-edited-"));
  const example = join(TOOL_ROOT, "sdk/examples/audit");
  cpSync(example, path, { recursive: true, filter: (source) => source !== join(example, "build") });
  let edits = 0;
  const rebuild =
    (options: BuildOptions): Measurement =>
    async () => {
      appendFileSync(
        join(path, "assembly/index.ts"),
        `@sql export function edit${++edits}(): void {}\n`,
      );
      const start = performance.now();
      await build(loadProject(path), built.installation, options);
      return (performance.now() - start) / 1000;
    };
  const development = rebuild({ compile: { development: true } });
  const times = await alternate(Math.ceil(rounds / 5), development, rebuild({}));
  return [{ work: "Development build after an edit / release build", unit: "s", ...times }];
}
