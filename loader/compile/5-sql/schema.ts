// The SQL that declares a module's types, functions, operators and aggregates.

import pg from "pg";
import type { Project } from "../../project.ts";
import { COMPARISONS, EXTREMES } from "../1-read/comparisons.ts";
import {
  type Aggregate,
  type AliasType,
  type BaseType,
  type Declarations,
  type OwnType,
  partOf,
  returnsSet,
  type RowType,
  snakeCase,
  type SqlFunction,
  type SqlObject,
  symbolOf,
  type ValueType,
} from "../1-read/declarations.ts";

export const sqlLiteral = (text: string): string => pg.escapeLiteral(text).trim();

/** Always quoted, as any name may be a keyword in some version. */
const identifier = (name: string): string => pg.escapeIdentifier(snakeCase(name));
const schemaOf = ({ schema }: SqlObject): string =>
  schema ? pg.escapeIdentifier(schema) : "@extschema@";
/** Unqualified, a class named Point would be taken for the built-in type. */
const qualified = (object: SqlObject): string =>
  `${schemaOf(object)}.${pg.escapeIdentifier(object.sqlName)}`;
/** What is created goes into the extension's schema, unless its name says otherwise. */
const prefixOf = (object: SqlObject): string => (object.schema ? `${schemaOf(object)}.` : "");
const newName = (object: SqlObject): string =>
  prefixOf(object) + pg.escapeIdentifier(object.sqlName);

export function generateSchema(
  { types, aggregates, ...module }: Declarations,
  project: Project,
): string {
  const functions = module.functions.filter(({ form }) => form !== "direct" && form !== "test");
  const schema = new SchemaWriter(functions);
  const objects = [
    ...functions,
    ...types.flatMap((type) => ("definition" in type ? [type.definition] : [])),
  ];
  for (const name of new Set(objects.map((object) => object.schema)))
    if (name && name !== project.schema && name !== "public") schema.addSchema(name);
  for (const type of types) schema.typeName(type);
  for (const declared of functions) schema.addFunction(declared);
  for (const declared of functions) if (declared.operator) schema.addOperator(declared);
  for (const type of types) if (type.kind === "base") schema.addOperatorClasses(type.definition);
  for (const type of types)
    if (type.kind === "base" && type.definition.hasMinMax) schema.addMinMax(type.definition);
  for (const type of types) if (type.kind === "alias") schema.addCheck(type.definition);
  for (const aggregate of aggregates) schema.addAggregate(aggregate);
  const script = schema.statements.join("\n");
  return project.relocatable ? inCurrentSchema(script) : script;
}

/**
 * PostgreSQL does not replace @extschema@ in a relocatable extension, so this wraps the script in a
 * block that does, and that refuses the same schema names. The block qualifies its functions and
 * operators, because someone may have put a closer match into the target schema.
 */
function inCurrentSchema(script: string): string {
  let tag = "sql";
  while (script.includes(`$${tag}`)) tag += "_";
  return `DO $${tag}_block$ BEGIN
IF pg_catalog.current_schema() OPERATOR(pg_catalog.~) '["$''[.backslash.]]' THEN
  RAISE invalid_text_representation USING MESSAGE = 'the name of the extension''s schema has a quote, a dollar sign or a backslash';
END IF;
EXECUTE pg_catalog.replace($${tag}$
${script}$${tag}$, '@extschema@', pg_catalog.quote_ident(pg_catalog.current_schema()));
END $${tag}_block$;
`;
}

class SchemaWriter {
  readonly statements: string[] = [];
  private readonly declared = new Set<OwnType | SqlFunction>();

  constructor(private readonly functions: SqlFunction[]) {}

  addSchema(name: string): void {
    this.add(`CREATE SCHEMA ${pg.escapeIdentifier(name)};`);
  }

  addFunction(declared: SqlFunction): void {
    if (!this.isNew(declared)) return;
    const types = this.argumentTypes(declared);
    const parameters = declared.arguments.map(
      (argument, index) =>
        (declared.variadic && index === types.length - 1 ? "VARIADIC " : "") +
        `${identifier(argument.name)} ${types[index]}` +
        (argument.default ? ` DEFAULT ${argument.default}` : ""),
    );
    const attributes = [
      declared.volatility.toUpperCase(),
      declared.strict && "STRICT",
      declared.leakproof && "LEAKPROOF",
      `PARALLEL ${declared.parallel.toUpperCase()}`,
      declared.cost && `COST ${declared.cost}`,
      declared.rows && `ROWS ${declared.rows}`,
      declared.securityDefiner && "SECURITY DEFINER",
      declared.searchPath && `SET search_path = ${declared.searchPath}`,
    ].filter(Boolean);
    this.add(
      `CREATE FUNCTION ${newName(declared)}(${parameters.join(", ")})\nRETURNS ${this.resultOf(declared)}\n` +
        `LANGUAGE c ${attributes.join(" ")} AS 'MODULE_PATHNAME', '${symbolOf(declared)}';`,
      `FUNCTION ${qualified(declared)}(${types.join(", ")})`,
      declared.comment,
    );
  }

  addOperator(declared: SqlFunction): void {
    const { name, commutator, negator, hints = [] } = declared.operator!;
    const [right, left] = this.argumentTypes(declared).reverse();
    const clauses = [
      `FUNCTION = ${qualified(declared)}`,
      left && `LEFTARG = ${left}`,
      `RIGHTARG = ${right}`,
      commutator && `COMMUTATOR = OPERATOR(${schemaOf(declared)}.${commutator})`,
      negator && `NEGATOR = OPERATOR(${schemaOf(declared)}.${negator})`,
      ...hints,
    ];
    this.add(
      `CREATE OPERATOR ${prefixOf(declared)}${name} (${clauses.filter(Boolean).join(", ")});`,
    );
  }

  addOperatorClasses(type: BaseType): void {
    const self = qualified(type);
    const addClass = (method: string, operators: string[], support: string): void => {
      const items = operators.map(
        (name, index) => `OPERATOR ${index + 1} ${schemaOf(type)}.${name}`,
      );
      const declared = this.partOf(type, support);
      items.push(`FUNCTION 1 ${qualified(declared)}(${this.argumentTypes(declared).join(", ")})`);
      const name = newName({ ...type, sqlName: `${type.sqlName}_ops` });
      this.add(
        `CREATE OPERATOR CLASS ${name} DEFAULT FOR TYPE ${self} USING ${method} AS\n  ${items.join(",\n  ")};`,
      );
    };
    if (type.hasCompare)
      addClass(
        "btree",
        COMPARISONS.slice(0, -1).map(({ name }) => name),
        "cmp",
      );
    if (type.hasHash) addClass("hash", ["="], "hash");
    if (!type.hasExtendedHash) return;
    // A statement of its own, so that an upgrade script can copy it.
    const family = qualified({ ...type, sqlName: `${type.sqlName}_ops` });
    const extended = `${qualified(this.partOf(type, "hash_extended"))}(${self}, bigint)`;
    this.add(`ALTER OPERATOR FAMILY ${family} USING hash ADD FUNCTION 2 ${extended};`);
  }

  /** SORTOP lets the planner take the answer from an end of an index. */
  addMinMax(type: BaseType): void {
    const self = qualified(type);
    for (const { aggregate, part, operator } of EXTREMES) {
      const choose = qualified(this.partOf(type, part));
      this.add(
        `CREATE AGGREGATE ${newName({ ...type, sqlName: aggregate })}(${self}) (SFUNC = ${choose}, STYPE = ${self},\n` +
          `  COMBINEFUNC = ${choose}, SORTOP = OPERATOR(${schemaOf(type)}.${operator}), PARALLEL = SAFE);`,
      );
    }
  }

  /** A domain's check is added late, so that it can use the extension's functions and operators. */
  addCheck(domain: AliasType): void {
    if (domain.check) this.add(`ALTER DOMAIN ${qualified(domain)} ADD CHECK (${domain.check});`);
  }

  addAggregate(aggregate: Aggregate): void {
    const { add, result, remove, combine, serialize, deserialize } = aggregate.functions;
    const types = this.argumentTypes(add).slice(1).join(", ") || "*";
    const partial = combine
      ? `  COMBINEFUNC = ${qualified(combine)}, SERIALFUNC = ${qualified(serialize!)},\n  DESERIALFUNC = ${qualified(deserialize!)},\n`
      : "";
    const moving = remove
      ? `  MSFUNC = ${qualified(add)}, MINVFUNC = ${qualified(remove)}, MSTYPE = internal,\n  MFINALFUNC = ${qualified(result)},\n`
      : "";
    this.add(
      `CREATE AGGREGATE ${newName(aggregate)}(${types}) (SFUNC = ${qualified(add)}, STYPE = internal,\n` +
        `${partial}${moving}  FINALFUNC = ${qualified(result)}, PARALLEL = ${add.parallel.toUpperCase()});`,
      `AGGREGATE ${qualified(aggregate)}(${types})`,
      aggregate.comment,
    );
  }

  /** Declares one of the extension's own types the first time that it is named. */
  typeName(type: ValueType): string {
    switch (type.kind) {
      case "scalar":
      case "range":
        return type.sql;
      case "row":
        return this.ownType(type.row, "TYPE", () => `AS (${this.columns(type.row)})`);
      case "enum": {
        const labels = type.definition.labels.map(sqlLiteral).join(", ");
        return this.ownType(type.definition, "TYPE", () => `AS ENUM (${labels})`);
      }
      case "base":
        return this.ownType(type.definition, "TYPE", () => this.baseType(type.definition));
      case "alias": {
        const { existing, inner } = type.definition;
        return (
          existing ?? this.ownType(type.definition, "DOMAIN", () => `AS ${this.typeName(inner)}`)
        );
      }
      default:
        return this.typeName(type.inner) + (type.kind === "array" ? "[]" : "");
    }
  }

  private ownType(type: OwnType, keyword: string, define: () => string): string {
    if (this.isNew(type)) {
      this.add(
        `CREATE ${keyword} ${newName(type)} ${define()};`,
        `${keyword} ${qualified(type)}`,
        type.comment,
      );
    }
    return qualified(type);
  }

  /** Input and output functions need a shell type first, and the full definition needs them. */
  private baseType(type: BaseType): string {
    this.add(`CREATE TYPE ${newName(type)};`);
    const parts = {
      INPUT: "in",
      OUTPUT: "out",
      ...(type.hasBinaryForm && { RECEIVE: "recv", SEND: "send" }),
    };
    const clauses = Object.entries(parts).map(([clause, part]) => {
      const declared = this.partOf(type, part);
      this.addFunction(declared);
      return `${clause} = ${qualified(declared)}`;
    });
    return `(${clauses.join(", ")}, INTERNALLENGTH = VARIABLE, STORAGE = extended)`;
  }

  private partOf(type: BaseType, part: string): SqlFunction {
    return this.functions.find(({ exportName }) => exportName === partOf(type, part))!;
  }

  private isNew(object: OwnType | SqlFunction): boolean {
    return !this.declared.has(object) && Boolean(this.declared.add(object));
  }

  private argumentTypes(declared: SqlFunction): string[] {
    return declared.arguments.map(({ type }) => this.typeName(type));
  }

  private resultOf(declared: SqlFunction): string {
    const { result } = declared;
    if (declared.form === "trigger") return "trigger";
    if (!result) return "void";
    if (!returnsSet(declared)) return this.typeName(result);
    if (result.kind === "row") return `TABLE (${this.columns(result.row)})`;
    return `SETOF ${this.typeName(result)}`;
  }

  private columns(row: RowType): string {
    return row.fields
      .map(({ name, type }) => `${identifier(name)} ${this.typeName(type)}`)
      .join(", ");
  }

  private add(statement: string, object = "", comment = ""): void {
    const commentOn = comment ? `COMMENT ON ${object} IS ${sqlLiteral(comment)};\n` : "";
    this.statements.push(`${statement}\n${commentOn}`);
  }
}
