// Describes all that has been created in a database, and says how two such descriptions differ.

import pg from "pg";

/** Each object's properties, by PostgreSQL's name for the object. It holds no OID. */
export type Schema = Map<string, Map<string, string>>;

interface Kind {
  /** A FROM clause in which the object's catalog has the alias `o`. */
  from: string;
  where?: string;
  /** The arguments of pg_describe_object: the catalog, the object's OID and its column. */
  address?: [string, string, string];
  /** SQL expressions. A NULL is left out. */
  properties: Record<string, string>;
}

/** The objects that initdb makes have lower OIDs. */
const FIRST_USER_OID = 16384;

/** The order of grants means nothing, and a NULL stands for the default ones. */
const grants = (acl: string, kind: string, owner: string): string =>
  `ARRAY(SELECT unnest(coalesce(${acl}, acldefault('${kind}', ${owner})))::text ORDER BY 1)`;
const sorted = (array: string): string =>
  `nullif(ARRAY(SELECT unnest(${array})::text ORDER BY 1), '{}')`;
const named = (catalog: string, oid: string): string =>
  `pg_describe_object('${catalog}'::regclass, nullif(${oid}, 0), 0)`;
/** The server names its TOAST tables and temporary schemas by number. */
const isLasting = (schema: string): string => `${schema}::regnamespace::text !~ '^pg_(toast|temp)'`;

const KINDS: Kind[] = [
  {
    from: "pg_depend o",
    where: "deptype = 'e'",
    address: ["classid", "objid", "0"],
    properties: { "member of": named("pg_extension", "refobjid") },
  },
  {
    from: "pg_description o",
    // An update does not read the control file's comment again.
    where: "classoid <> 'pg_extension'::regclass",
    address: ["classoid", "objoid", "objsubid"],
    properties: { comment: "description" },
  },
  {
    from: "pg_namespace o",
    where: isLasting("oid"),
    properties: { owner: "nspowner::regrole", grants: grants("nspacl", "n", "nspowner") },
  },
  { from: "pg_default_acl o", properties: { grants: sorted("defaclacl") } },
  {
    from: "pg_proc o",
    properties: {
      definition: "CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END",
      owner: "proowner::regrole",
      grants: grants("proacl", "f", "proowner"),
    },
  },
  {
    from: "pg_proc o JOIN pg_aggregate a ON aggfnoid = o.oid",
    properties: {
      arguments: "pg_get_function_arguments(o.oid)",
      result: "pg_get_function_result(o.oid)",
      kind: "aggkind",
      parallel: "proparallel",
      state: "(aggtranstype::regtype, aggtransspace, agginitval)",
      "transition function": "aggtransfn::regprocedure",
      "final function": "(aggfinalfn::regprocedure, aggfinalextra, aggfinalmodify)",
      "partial mode": "(aggcombinefn, aggserialfn, aggdeserialfn)",
      "moving mode": `(aggmtransfn, aggminvtransfn, aggmfinalfn, aggmfinalextra, aggmfinalmodify,
        aggmtranstype::regtype, aggmtransspace, aggminitval)`,
      "sort operator": "aggsortop::regoperator",
    },
  },
  {
    from: "pg_type o",
    // An array's type follows its element's, and a table's follows the table.
    where: `NOT EXISTS (SELECT FROM pg_type e WHERE e.typarray = o.oid)
      AND NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = typrelid AND relkind <> 'c')`,
    properties: {
      kind: "(typtype, typcategory, typispreferred)",
      functions: "(typinput, typoutput, typreceive, typsend, typmodin, typmodout, typanalyze)",
      storage: "(typlen, typbyval, typalign, typstorage, typdelim, typelem::regtype)",
      labels:
        "(SELECT array_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = o.oid)",
      "base type": "format_type(nullif(typbasetype, 0), typtypmod)",
      range: `(SELECT (rngsubtype::regtype, ${named("pg_opclass", "rngsubopc")}, rngcanonical, rngsubdiff)::text
        FROM pg_range WHERE rngtypid = o.oid)`,
      "not null": "typnotnull",
      default: "coalesce(pg_get_expr(typdefaultbin, 0), typdefault)",
      collation: named("pg_collation", "typcollation"),
      owner: "typowner::regrole",
      grants: grants("typacl", "T", "typowner"),
    },
  },
  {
    from: "pg_class o",
    where: isLasting("relnamespace"),
    properties: {
      columns: `(SELECT array_agg(attname ORDER BY attnum) FROM pg_attribute
        WHERE attrelid = o.oid AND attnum > 0 AND NOT attisdropped AND relkind NOT IN ('i', 'I'))`,
      definition: `CASE WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid)
        WHEN relkind IN ('i', 'I') THEN pg_get_indexdef(oid) END`,
      sequence: `(SELECT (seqtypid::regtype, seqstart, seqincrement, seqmin, seqmax, seqcache, seqcycle)::text
        FROM pg_sequence WHERE seqrelid = o.oid)`,
      "owned by": `(SELECT min(pg_describe_object(refclassid, refobjid, refobjsubid)) FROM pg_depend
        WHERE (classid, objid) = (o.tableoid, o.oid) AND relkind = 'S' AND deptype IN ('a', 'i'))`,
      parents: `(SELECT array_agg(inhparent::regclass ORDER BY inhseqno) FROM pg_inherits WHERE inhrelid = o.oid)`,
      "partition key": "pg_get_partkeydef(oid)",
      "partition bound": "pg_get_expr(relpartbound, oid)",
      persistence: "relpersistence",
      options: sorted("reloptions"),
      "TOAST options": sorted(
        "(SELECT t.reloptions FROM pg_class t WHERE t.oid = o.reltoastrelid)",
      ),
      "replica identity": "relreplident",
      "row security, and whether it is forced": "(relrowsecurity, relforcerowsecurity)",
      "dumped rows": `(SELECT coalesce(nullif(extcondition[array_position(extconfig, o.oid)], ''), 'all')
        FROM pg_extension WHERE o.oid = ANY (extconfig))`,
      owner: "relowner::regrole",
      grants: `CASE relkind WHEN 'S' THEN ${grants("relacl", "s", "relowner")}
        ELSE ${grants("relacl", "r", "relowner")} END`,
    },
  },
  {
    from: `pg_class o JOIN pg_attribute ON attrelid = o.oid
      LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)`,
    where: `attnum > 0 AND NOT attisdropped AND relkind NOT IN ('i', 'I', 'S') AND ${isLasting("relnamespace")}`,
    address: ["o.tableoid", "o.oid", "attnum"],
    properties: {
      type: "format_type(atttypid, atttypmod)",
      collation: named("pg_collation", "attcollation"),
      "not null": "attnotnull",
      default: "pg_get_expr(adbin, adrelid)",
      identity: "nullif(attidentity, '')",
      generated: "nullif(attgenerated, '')",
      storage: "attstorage",
      grants: sorted("attacl"),
    },
  },
  {
    from: "pg_constraint o",
    // Only later servers list NOT NULL here, under a name that a renamed column leaves behind.
    where: "contype <> 'n'",
    properties: { definition: "pg_get_constraintdef(oid)" },
  },
  {
    from: "pg_trigger o",
    where: "NOT tgisinternal",
    properties: { definition: "pg_get_triggerdef(oid)", enabled: "tgenabled" },
  },
  {
    from: "pg_rewrite o",
    where: "rulename <> '_RETURN'",
    properties: { definition: "pg_get_ruledef(oid)", enabled: "ev_enabled" },
  },
  {
    from: "pg_policy o",
    properties: {
      command: "polcmd",
      permissive: "polpermissive",
      roles: sorted("polroles::regrole[]"),
      using: "pg_get_expr(polqual, polrelid)",
      "with check": "pg_get_expr(polwithcheck, polrelid)",
    },
  },
  { from: "pg_statistic_ext o", properties: { definition: "pg_get_statisticsobjdef(oid)" } },
  {
    from: "pg_event_trigger o",
    properties: {
      event: "evtevent",
      function: "evtfoid::regprocedure",
      tags: sorted("evttags"),
      enabled: "evtenabled",
    },
  },
  {
    from: "pg_operator o",
    properties: {
      function: "oprcode::regprocedure",
      commutator: "oprcom::regoperator",
      negator: "oprnegate::regoperator",
      estimators: "(oprrest, oprjoin)",
      merges: "oprcanmerge",
      hashes: "oprcanhash",
    },
  },
  {
    from: "pg_opclass o",
    properties: {
      family: named("pg_opfamily", "opcfamily"),
      type: "opcintype::regtype",
      "key type": "opckeytype::regtype",
      default: "opcdefault",
    },
  },
  // For pg_amop and pg_amproc, the object's name already gives its family and its number there.
  { from: "pg_amop o", properties: { purpose: "amoppurpose" } },
  { from: "pg_amproc o", properties: { function: "amproc::regprocedure" } },
  {
    from: "pg_cast o",
    properties: {
      function: "castfunc::regprocedure",
      context: "castcontext",
      method: "castmethod",
    },
  },
];

function queryFor({ from, where = "true", address, properties }: Kind): string {
  const [catalog, oid, part] = address ?? ["o.tableoid", "o.oid", "0"];
  const values = Object.entries(properties).map(
    ([name, value]) => `(${pg.escapeLiteral(name)}, (${value})::text COLLATE "C")`,
  );
  // A script may also grant rights on the schema that it is installed in.
  return `SELECT pg_describe_object(${catalog}, ${oid}, ${part}) AS object, p.property, p.value
    FROM ${from}, LATERAL (VALUES ${values.join(", ")}) p(property, value)
    WHERE (${oid} >= ${FIRST_USER_OID} OR (${catalog} = 'pg_namespace'::regclass AND ${oid} = to_regnamespace('public')))
      AND ${where}`;
}

type Fact = { object: string; property: string; value: string | null };

export async function describeSchema(query: (sql: string) => Promise<Fact[]>): Promise<Schema> {
  const schema: Schema = new Map();
  for (const { object, property, value } of await query(KINDS.map(queryFor).join("\nUNION ALL "))) {
    if (!schema.has(object)) schema.set(object, new Map());
    if (value !== null) schema.get(object)!.set(property, value);
  }
  return schema;
}

const keysOf = (...maps: Map<string, unknown>[]): string[] =>
  [...new Set(maps.flatMap((map) => [...map.keys()]))].sort();

/** One entry for each difference. An entry may have several lines. */
export function schemaDifferences(updated: Schema, fresh: Schema): string[] {
  return keysOf(updated, fresh).flatMap((object) => {
    const [got, wanted] = [updated.get(object), fresh.get(object)];
    if (!got) return [`${object} is missing after the update.`];
    if (!wanted) return [`${object} is there after the update, but not in a fresh install.`];
    const show = (value = "(none)"): string => value.trim().replaceAll("\n", "\n           ");
    return keysOf(got, wanted)
      .filter((property) => got.get(property) !== wanted.get(property))
      .map(
        (property) =>
          `${object} differs in "${property}":\n` +
          `  updated: ${show(got.get(property))}\n  fresh:   ${show(wanted.get(property))}`,
      );
  });
}
