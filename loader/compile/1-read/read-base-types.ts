// Reads a class that is marked @sqlType: its options, and the methods that give it forms and operators.

import * as as from "assemblyscript";
import { UserError } from "../../system/report.ts";
import { annotationOf, FLAG, SCHEMA, SQL_NAME } from "./annotations.ts";
import {
  type BaseType,
  hasJsonForm,
  type OwnType,
  type RowType,
  type SqlObject,
} from "./declarations.ts";
import { checkMethod } from "./methods.ts";
import { Problems } from "./problems.ts";
import { errorAt } from "./syntax.ts";

type Options = Record<"name" | "schema", string> &
  Record<"binary" | "leakproof" | "extendedHash" | "minMax", boolean>;

const RULES = {
  name: SQL_NAME,
  schema: SCHEMA,
  binary: FLAG,
  leakproof: FLAG,
  extendedHash: FLAG,
  minMax: FLAG,
};

export function readBaseType(
  instance: as.Class,
  readFields: () => RowType,
): Omit<BaseType, keyof OwnType> & Partial<SqlObject> {
  const { prototype, program, type: self } = instance;
  const fail = (problem: string): Error => errorAt(prototype.declaration.name, problem);
  const options = annotationOf(prototype.declaration)!.options<Options>(RULES);

  const problems = new Problems();
  const check = (method: as.DeclaredElement, given: as.Type[], wanted: as.Type): void =>
    problems.collect(() => checkMethod(method, given, wanted));
  const has = (method: string, ...given: as.Type[]): boolean => {
    const found = instance.getMember(method);
    if (found) check(found, given, as.Type.i32);
    return Boolean(found);
  };
  const hasPair = (readerName: string, writerName: string, form: as.Type): boolean => {
    const reader = prototype.getMember(readerName);
    const hasWriter = Boolean(prototype.instanceMembers?.has(writerName));
    // A toString without a parse is allowed, since it may only be meant for messages.
    if (!reader && (!hasWriter || writerName === "toString")) return false;
    if (!reader || !hasWriter)
      throw fail(`a static ${readerName} and a ${writerName} must come together.`);
    check(reader, [form], self);
    check(instance.getMember(writerName)!, [], form);
    return true;
  };
  const bytes = program.resolver.resolveClass(program.uint8ArrayPrototype, null)!;
  const hasTextForm = hasPair("parse", "toString", program.stringInstance.type);
  const hasBytes = hasPair("fromBytes", "toBytes", bytes.type);
  const [hasCompare, hasHash] = [has("compare", self), has("hash")];
  problems.report();
  if (hasHash && !hasCompare)
    throw fail("a type with a hash needs a compare, to say what is equal.");
  if ((options.leakproof || options.minMax) && !hasCompare)
    throw fail('the options "leakproof" and "minMax" need the method compare.');
  if (options.extendedHash && !hasHash)
    throw fail('the option "extendedHash" needs the method hash.');

  let json: RowType | undefined;
  try {
    json = readFields();
    const stray = json.fields.find(({ type }) => !hasJsonForm(type));
    if (stray)
      throw fail(
        `the field ${stray.name} has no JSON form. Give the class parse, toString, fromBytes and toBytes.`,
      );
  } catch (error) {
    // With both forms of its own, the class may have any fields. It then cannot be shared.
    if (!(error instanceof UserError && hasTextForm && hasBytes)) throw error;
    json = undefined;
  }
  return {
    sqlName: options.name,
    schema: options.schema,
    hasBinaryForm: Boolean(options.binary),
    isLeakproof: Boolean(options.leakproof),
    hasExtendedHash: Boolean(options.extendedHash),
    hasMinMax: Boolean(options.minMax),
    hasTextForm,
    hasBytes,
    json,
    hasCompare,
    hasHash,
  };
}
