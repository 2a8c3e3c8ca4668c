// The SQL that declares a module's functions and row types.

import pg from "pg";
import {
  type RowType,
  snakeCase,
  type SqlFunction,
  symbolOf,
  type ValueType,
} from "./declarations.ts";

export const sqlLiteral = (text: string): string => pg.escapeLiteral(text).trim();

/** Always quoted, as any name may be a keyword in some version. */
const identifier = (name: string): string => pg.escapeIdentifier(snakeCase(name));

export function generateSchema(functions: SqlFunction[]): string {
  const schema = new SchemaWriter();
  for (const sqlFunction of functions) schema.addFunction(sqlFunction);
  return schema.statements.join("\n");
}

class SchemaWriter {
  readonly statements: string[] = [];
  private readonly declaredRows = new Set<RowType>();

  addFunction(declared: SqlFunction): void {
    const name = pg.escapeIdentifier(declared.sqlName);
    const types = declared.arguments.map(({ type }) => this.typeName(type));
    const parameters = declared.arguments.map(
      (argument, index) =>
        `${identifier(argument.name)} ${types[index]}` +
        (argument.default ? ` DEFAULT ${argument.default}` : ""),
    );
    const attributes = [
      declared.volatility.toUpperCase(),
      declared.strict && "STRICT",
      `PARALLEL ${declared.parallel.toUpperCase()}`,
      declared.cost && `COST ${declared.cost}`,
      declared.rows && `ROWS ${declared.rows}`,
    ].filter(Boolean);
    this.add(
      `CREATE FUNCTION ${name}(${parameters.join(", ")})\nRETURNS ${this.resultOf(declared)}\n` +
        `LANGUAGE c ${attributes.join(" ")} AS 'MODULE_PATHNAME', '${symbolOf(declared)}';`,
      `FUNCTION @extschema@.${name}(${types.join(", ")})`,
      declared.comment,
    );
  }

  private resultOf({ result, returnsSet }: SqlFunction): string {
    if (!result) return "void";
    if (!returnsSet) return this.typeName(result);
    if (result.kind === "row") return `TABLE (${this.columns(result.row)})`;
    return `SETOF ${this.typeName(result)}`;
  }

  /** Declares a row type the first time that it is named. */
  private typeName(type: ValueType): string {
    if (type.kind === "scalar") return type.sql;
    if (type.kind !== "row") return this.typeName(type.inner) + (type.kind === "array" ? "[]" : "");
    const { row } = type;
    const name = identifier(row.className);
    if (!this.declaredRows.has(row)) {
      this.declaredRows.add(row);
      this.add(
        `CREATE TYPE ${name} AS (${this.columns(row)});`,
        `TYPE @extschema@.${name}`,
        row.comment,
      );
    }
    // Unqualified, a class named Point would be taken for the built-in type.
    return `@extschema@.${name}`;
  }

  private columns(row: RowType): string {
    return row.fields
      .map(({ name, type }) => `${identifier(name)} ${this.typeName(type)}`)
      .join(", ");
  }

  private add(statement: string, object: string, comment: string): void {
    const commentOn = comment ? `COMMENT ON ${object} IS ${sqlLiteral(comment)};\n` : "";
    this.statements.push(`${statement}\n${commentOn}`);
  }
}
