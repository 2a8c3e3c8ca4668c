// Which SQL type an AssemblyScript type stands for.

import * as as from "assemblyscript";
import {
  annotationOf,
  checkedName,
  commentOf,
  SCHEMA,
  SQL_NAME,
  TEXT,
  textsByName,
} from "./annotations.ts";
import {
  type AliasType,
  type BaseType,
  type EnumType,
  type OwnType,
  type RowType,
  snakeCase,
  type SqlObject,
  type ValueType,
} from "./declarations.ts";
import { initialiserOf } from "../2-glue/initialisers.ts";
import { readBaseType } from "./read-base-types.ts";
import { findScalar, OID, RANGES, VARCHAR } from "./scalars.ts";
import { errorAt, isHidden, isInProject, withoutPaths } from "./syntax.ts";
import { follow, targetOf, type TypeSyntax } from "./type-syntax.ts";

/** The start of the compiler's names for what is in this package. */
const TOOL_PREFIX = "~lib/pgjwt-wasm/";

const SDK_ALIASES: Record<string, ValueType> = {
  "sdk/types/Oid": OID,
  "sdk/types/Varchar": VARCHAR,
};

const SUPPORTED =
  "bool, i16, i32, i64, f32, f64, string, Uint8Array, one of the SDK's types, Nullable<number or bool>, a type that is marked @sqlType, an array of these, or a class whose fields are these";

type Naming = Record<"name" | "schema", string>;
const NAMING = { name: SQL_NAME, schema: SCHEMA };

/**
 * The project's own types, by the compiler's internal name. The map is kept across the compiler's
 * runs. "reading" marks a type that is being read, to catch one that contains itself.
 */
export type OwnTypes = Map<string, OwnType | "reading">;

export const isSqlType = (element: as.Element): boolean =>
  element instanceof as.DeclaredElement &&
  isInProject(element.declaration) &&
  annotationOf(element.declaration)?.name === "sqlType";

export class TypeReader {
  constructor(
    private readonly program: as.Program,
    private readonly known: OwnTypes,
  ) {}

  /** An element's name within the SDK, such as "sdk/types/SetOf". Empty for any other element. */
  sdkName(element: as.Element | null | undefined): string {
    const name = (element instanceof as.Class ? element.prototype : element)?.internalName ?? "";
    return name.startsWith(TOOL_PREFIX) ? name.slice(TOOL_PREFIX.length) : "";
  }

  /**
   * A constant's initialiser, if it has the form `new C<T>(argument)` and C is the class `sdkName`.
   */
  constructionOf(
    { declaration, parent }: as.DeclaredElement,
    sdkName: string,
  ): as.NewExpression | undefined {
    const made = (declaration as as.VariableDeclaration).initializer;
    if (!(made instanceof as.NewExpression) || made.args.length !== 1 || !made.typeArguments)
      return undefined;
    const madeClass = this.program.resolver.resolveTypeName(made.typeName, null, parent);
    return this.sdkName(madeClass) === sdkName ? made : undefined;
  }

  resolve({ node, context }: TypeSyntax): as.Type {
    const type = this.program.resolver.resolveType(node, null, context);
    if (!type) throw errorAt(node, `the type "${node.range.toString()}" is missing or unknown.`);
    return type;
  }

  read(syntax: TypeSyntax): ValueType {
    return this.describe(this.resolve(syntax), syntax.node, syntax);
  }

  /** For a set or a stream, the type is that of one row. */
  readResult(syntax: TypeSyntax): { form: "value" | "set" | "stream"; result?: ValueType } {
    const type = this.resolve(syntax);
    if (type === as.Type.void) return { form: "value" };
    const isSetOf = (element: as.Element): boolean => this.sdkName(element) === "sdk/types/SetOf";
    const named = follow(syntax, isSetOf);
    let rows = named && isSetOf(named.element) ? type.classReference : null;
    let rowSyntax = named?.args[0];
    const form = rows ? "set" : "stream";
    for (let each = type.classReference; each && !rows; each = each.base) {
      const { extendsNode, parent } = each.prototype;
      if (this.sdkName(each) === "sdk/types/Stream") rows = each;
      else if (extendsNode && isInProject(extendsNode)) {
        rowSyntax = follow({ node: extendsNode, context: parent }, () => false)?.args[0];
      }
    }
    if (!rows) return { form: "value", result: this.describe(type, syntax.node, syntax) };
    if (type.isNullableReference)
      throw errorAt(syntax.node, "a set cannot be null. Return an empty one.");
    return { form, result: this.describe(rows.typeArguments![0], syntax.node, rowSyntax) };
  }

  /** For a class, an enum or an alias that is marked @sqlType. */
  readOwn(element: as.DeclaredElement, nullable = false): ValueType {
    const location = element.declaration.name;
    if (element instanceof as.Enum)
      return { kind: "enum", nullable, definition: this.readEnum(element) };
    if (element instanceof as.TypeDefinition) {
      return { kind: "alias", nullable, definition: this.readAlias(element) };
    }
    return {
      kind: "base",
      nullable,
      definition: this.readBase(this.instanceOf(element, location)),
    };
  }

  instanceOf(element: as.Element, location: as.Node): as.Class {
    const isPlain = element instanceof as.ClassPrototype && !element.typeParameterNodes?.length;
    const instance = isPlain && this.program.resolver.resolveClass(element, null);
    if (!instance)
      throw errorAt(location, `the class ${element.name} must compile, and not be generic.`);
    return instance;
  }

  /** Without `syntax`, an enum is seen as an i32, and an alias as the type that it stands for. */
  describe(type: as.Type, location: as.Node | undefined, syntax?: TypeSyntax): ValueType {
    const nullable = type.isNullableReference;
    const isSdkAlias = (alias: as.Element): boolean =>
      Object.hasOwn(SDK_ALIASES, this.sdkName(alias));
    const named = follow(syntax, (alias) => isSqlType(alias) || isSdkAlias(alias));
    if (named && isSdkAlias(named.element))
      return { ...SDK_ALIASES[this.sdkName(named.element)], nullable };
    const instance = type.classReference;
    const own = [named?.element, instance?.prototype].find((each) => each && isSqlType(each));
    if (own) return this.readOwn(own as as.DeclaredElement, nullable);

    const name = instance?.prototype.internalName ?? type.toString();
    const sdkName = this.sdkName(instance);
    const scalar = findScalar(name, sdkName);
    if (scalar) return { kind: "scalar", nullable, ...scalar };
    if (name === "u32" && !syntax) return OID;
    const unsupported = (): Error =>
      errorAt(
        location,
        `the type ${withoutPaths(type.toString())} has no SQL counterpart. Use ${SUPPORTED}.`,
      );
    if (!instance) throw unsupported();

    const argument = instance.typeArguments?.[0];
    const readInner = (): ValueType => this.describe(argument!, location, named?.args[0]);
    if (name === "~lib/array/Array") {
      const inner = readInner();
      if (inner.kind === "array") throw errorAt(location, "an array may have only one dimension.");
      return { kind: "array", nullable, inner };
    }
    if (sdkName === "sdk/types/Nullable" && !argument!.isReference) {
      return { kind: "box", nullable, inner: readInner() };
    }
    if (sdkName === "sdk/types/Deferred") return { kind: "deferred", nullable, inner: readInner() };
    if (sdkName === "sdk/range/Range") {
      const inner = readInner();
      const sql = inner.kind === "scalar" && !inner.nullable ? RANGES[inner.sql] : undefined;
      if (sql) return { kind: "range", nullable, inner, sql };
      throw errorAt(
        location,
        "a Range is of i32, i64, Numeric, CalendarDate, LocalTimestamp or Timestamp.",
      );
    }
    const isPlainClass = !argument && instance.prototype.parent instanceof as.File;
    if (name.startsWith("~lib/") || !isPlainClass || !type.isManaged) throw unsupported();
    return { kind: "row", nullable, row: this.readRow(instance, location) };
  }

  /** Reads each type once, so that all its uses share one definition. */
  private once<T extends OwnType>(
    key: string,
    element: as.DeclaredElement,
    location: as.Node | undefined,
    read: () => Omit<T, keyof OwnType> & Partial<SqlObject>,
  ): T {
    const known = this.known.get(key);
    if (known === "reading") throw errorAt(location, `the row ${element.name} contains itself.`);
    if (known) return known as T;
    this.known.set(key, "reading");
    const { declaration, name } = element;
    let facts: ReturnType<typeof read>;
    try {
      facts = read();
    } finally {
      // After a mistake, the next use of the type must meet that mistake again.
      this.known.delete(key);
    }
    const { sqlName, ...rest } = facts;
    const definition: OwnType = {
      ...rest,
      name,
      file: declaration.range.source.normalizedPath,
      sqlName: sqlName ? checkedName(sqlName, declaration.name) : snakeCase(name),
      comment: commentOf(declaration),
    };
    this.known.set(key, definition);
    return definition as T;
  }

  private readRow(instance: as.Class, location: as.Node | undefined): RowType {
    return this.once<RowType>(`row ${instance.internalName}`, instance.prototype, location, () => {
      const fields = [...(instance.members?.values() ?? [])]
        .filter((member) => member instanceof as.PropertyPrototype)
        .filter((member) => member.isField)
        .sort((a, b) => a.instance!.memoryOffset - b.instance!.memoryOffset)
        .map((field) => {
          const declaration = field.fieldDeclaration!;
          if (isHidden(field)) {
            throw errorAt(declaration, "every field of a row must be public.");
          }
          const syntax = declaration.type
            ? { node: declaration.type, context: field.parent }
            : undefined;
          return {
            name: field.name,
            type: this.describe(field.instance!.type, declaration, syntax),
            initialiser: initialiserOf(instance, field.name),
          };
        });
      if (fields.length === 0) throw errorAt(location, `the row ${instance.name} has no fields.`);
      return { fields };
    });
  }

  private readEnum(element: as.Enum): EnumType {
    const declaration = element.declaration as as.EnumDeclaration;
    return this.once<EnumType>(element.internalName, element, declaration, () => {
      const {
        name,
        schema,
        labels = {},
      } = annotationOf(declaration)!.options<Naming & { labels: Record<string, string> }>({
        ...NAMING,
        labels: textsByName("labels"),
      });
      const members = declaration.values.map((member) => member.name.text);
      const numbered = declaration.values.find(({ initializer }) => initializer);
      if (numbered) throw errorAt(numbered, "a member of an SQL enum cannot be given a number.");
      const stray = Object.keys(labels).find((member) => !members.includes(member));
      if (stray)
        throw errorAt(declaration.name, `there is a label for "${stray}", which is not a member.`);
      const labelOf = (member: string): string =>
        checkedName(
          Object.hasOwn(labels, member) ? labels[member] : snakeCase(member),
          declaration.name,
        );
      return { sqlName: name, schema, members, labels: members.map(labelOf) };
    });
  }

  private readAlias(element: as.TypeDefinition): AliasType {
    const { declaration } = element;
    return this.once<AliasType>(element.internalName, element, declaration, () => {
      const { name, schema, existing, check } = annotationOf(declaration)!.options<
        Naming & Record<"existing" | "check", string>
      >({ ...NAMING, existing: TEXT, check: TEXT });
      if (existing && (name || schema || check)) {
        throw errorAt(
          declaration.name,
          "a type that exists already takes no name, schema or check.",
        );
      }
      const inner = { ...this.read(targetOf(element)), nullable: false };
      if (!existing && inner.kind === "scalar" && inner.sql === "record")
        throw errorAt(declaration.name, 'an alias of Row needs "existing", with its type\'s name.');
      return { sqlName: name, schema, existing, check, inner };
    });
  }

  private readBase(instance: as.Class): BaseType {
    const { prototype } = instance;
    const { name } = prototype.declaration;
    return this.once<BaseType>(instance.internalName, prototype, name, () =>
      readBaseType(instance, () => this.readRow(instance, name)),
    );
  }
}
