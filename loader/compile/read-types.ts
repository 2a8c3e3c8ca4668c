// Which SQL type an AssemblyScript type stands for.

import * as as from "assemblyscript";
import type { RowType, ValueType } from "./declarations.ts";
import { docCommentOf, errorAt } from "./syntax.ts";

/** SQL type and codec, by the compiler's own name for the type. */
const BUILT_IN: Record<string, [string, string]> = {
  bool: ["boolean", "Boolean"],
  i16: ["smallint", "Integer"],
  i32: ["integer", "Integer"],
  i64: ["bigint", "Integer"],
  f32: ["real", "Real"],
  f64: ["double precision", "Double"],
  "~lib/string/String": ["text", "String"],
  "~lib/typedarray/Uint8Array": ["bytea", "Uint8Array"],
};

/** SQL type, by file and class under this package's assembly/. The codec has the class's name. */
const SDK_CLASSES: Record<string, string> = {
  "sdk/jsonb/Jsonb": "jsonb",
  "sdk/uuid/Uuid": "uuid",
  "sdk/time/Timestamp": "timestamptz",
  "sdk/time/TimestampRange": "tstzrange",
  "sdk/types/Utf8": "text",
  "encoding/bytes/Bytes": "bytea",
};

const SUPPORTED =
  "bool, i16, i32, i64, f32, f64, string, Uint8Array, Jsonb, Uuid, Timestamp, TimestampRange, Nullable<number or bool>, an array of these, or a class whose fields are these";

export class TypeReader {
  private readonly rows = new Map<as.Class, RowType | "reading">();

  constructor(
    private readonly program: as.Program,
    /** The start of the compiler's names for this package's own classes. */
    private readonly sdkPrefix: string,
  ) {}

  read(node: as.TypeNode, context: as.Element): ValueType {
    const type = this.program.resolver.resolveType(node, null, context);
    if (!type) throw errorAt(node, `the type "${node.range.toString()}" is missing or unknown.`);
    return this.describe(type, node);
  }

  private describe(type: as.Type, node: as.Node): ValueType {
    const nullable = type.isNullableReference;
    const instance = type.classReference;
    const name = instance?.prototype.internalName ?? type.toString();
    const sdkName = name.startsWith(this.sdkPrefix) ? name.slice(this.sdkPrefix.length) : "";
    const spelling = name.split("/").at(-1)!;
    const unsupported = (): Error =>
      errorAt(node, `the type ${shortName(type)} has no SQL counterpart. Use ${SUPPORTED}.`);

    if (Object.hasOwn(BUILT_IN, name)) {
      const [sql, codec] = BUILT_IN[name];
      return { kind: "scalar", nullable, sql, codec, spelling };
    }
    if (Object.hasOwn(SDK_CLASSES, sdkName)) {
      const sdkFile = sdkName.slice(0, -spelling.length - 1);
      const sql = SDK_CLASSES[sdkName];
      return { kind: "scalar", nullable, sql, codec: spelling, spelling, sdkFile };
    }
    if (!instance) throw unsupported();

    const argument = instance.typeArguments?.[0];
    if (name === "~lib/array/Array" && argument) {
      const inner = this.describe(argument, node);
      if (inner.kind === "array") throw errorAt(node, "an array may have only one dimension.");
      return { kind: "array", nullable, inner };
    }
    if (sdkName === "sdk/types/Nullable" && argument && !argument.isReference) {
      return { kind: "box", nullable, inner: this.describe(argument, node) };
    }
    if (sdkName === "sdk/types/Deferred" && argument) {
      return { kind: "deferred", nullable, inner: this.describe(argument, node) };
    }
    const isPlainClass = !argument && instance.prototype.parent instanceof as.File;
    if (name.startsWith("~lib/") || !isPlainClass || !type.isManaged) throw unsupported();
    return { kind: "row", nullable, row: this.readRow(instance, node) };
  }

  private readRow(instance: as.Class, node: as.Node): RowType {
    const known = this.rows.get(instance);
    if (known === "reading") throw errorAt(node, `the row ${instance.name} contains itself.`);
    if (known) return known;
    this.rows.set(instance, "reading");

    const fields = [...(instance.members?.values() ?? [])]
      .filter((member) => member instanceof as.PropertyPrototype)
      .filter((member) => member.isField)
      .sort((a, b) => a.instance!.memoryOffset - b.instance!.memoryOffset)
      .map((field) => {
        const declaration = field.fieldDeclaration!;
        if (field.isAny(as.CommonFlags.Private | as.CommonFlags.Protected)) {
          throw errorAt(declaration, "every field of a row must be public.");
        }
        return { name: field.name, type: this.describe(field.instance!.type, declaration) };
      });
    if (fields.length === 0) throw errorAt(node, `the row ${instance.name} has no fields.`);

    const { declaration } = instance.prototype;
    const file = declaration.range.source.normalizedPath;
    const row = { className: instance.name, file, comment: docCommentOf(declaration), fields };
    this.rows.set(instance, row);
    return row;
  }
}

function shortName(type: as.Type): string {
  return type.toString().replace(/[~\w./-]*\//g, "");
}
