// The SDK's generic functions cannot tell an @sqlType enum from an i32, so each has a hidden last
// parameter that identifies the enum. Where a call's source shows that its type is such an enum,
// the build adds that argument.

import * as as from "assemblyscript";
import { type Declarations, type ValueType } from "../1-read/declarations.ts";
import { isSqlType, type TypeReader } from "../1-read/read-types.ts";
import { isInProject, parseExpression } from "../1-read/syntax.ts";
import { typeOfExpression, type Written, writtenType } from "../1-read/written-types.ts";

/** The hidden parameter's name: it takes either the type's number, or the enum's labels. */
export const [NUMBER, LABELS] = ["__enumType", "__enumLabels"];

/** The @sqlType enum that a type is, or that it wraps in an array or a Nullable. */
function enumIn(written: Written): as.Enum | undefined {
  if (!written) return undefined;
  const { element, args } = written;
  if (element instanceof as.Enum) return isSqlType(element) ? element : undefined;
  return ["Array", "Nullable"].includes(element.name) ? enumIn(args[0]) : undefined;
}

function withLeaf(type: ValueType, leaf: ValueType): ValueType {
  return "inner" in type ? { ...type, inner: withLeaf(type.inner, leaf) } : leaf;
}

/** A transform for the compiler. It adds to the module's numbered types. */
export function enumCalls(
  module: Declarations,
  typesIn: (program: as.Program) => TypeReader,
): object {
  const numbers = new Map<string, number>();

  function numberOf(type: ValueType): number {
    const key = JSON.stringify(type);
    if (!numbers.has(key)) numbers.set(key, module.numberedTypes.push(type) - 1);
    return numbers.get(key)!;
  }

  function complete(call: as.CallExpression, callee: as.Function, context: as.Element): void {
    const { parameters } = callee.prototype.functionTypeNode;
    const last = parameters.at(-1)?.name.text;
    if ((last !== NUMBER && last !== LABELS) || call.args.length === parameters.length) return;
    const [stated] = call.typeArguments ?? [];
    const own = enumIn(
      stated
        ? writtenType({ node: stated, context })
        : typeOfExpression(call.args.at(-1)!, context),
    );
    let [leaf] = callee.typeArguments!;
    while (leaf.classReference?.typeArguments) [leaf] = leaf.classReference.typeArguments;
    if (!own || leaf !== as.Type.i32) return;

    const types = typesIn(context.program);
    const enumType = types.readOwn(own);
    if (enumType.kind !== "enum") return;
    const plain = (): ValueType => types.describe(callee.typeArguments![0], call);
    const value =
      last === LABELS
        ? enumType.definition.labels
        : numberOf(withLeaf(plain(), { ...enumType, orInteger: true }));
    const omitted = parameters
      .slice(call.args.length, -1)
      .map((each) => `${each.initializer!.range}`);
    for (const text of [...omitted, JSON.stringify(value)]) {
      // The compiler wants all of a call's arguments to be in one file.
      call.args.push(Object.assign(parseExpression(text)!, { range: call.range }));
    }
  }

  return {
    afterInitialize({ resolver }: as.Program): void {
      const infer = resolver.maybeInferCall.bind(resolver);
      resolver.maybeInferCall = (call, prototype, flow, reportMode): as.Function | null => {
        const callee = infer(call, prototype, flow, reportMode);
        if (callee && isInProject(call)) complete(call, callee, flow.sourceFunction);
        return callee;
      };
    },
  };
}
