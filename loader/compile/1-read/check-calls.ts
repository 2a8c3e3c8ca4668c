// Checks the types with which the project calls the SDK's generic functions. The compiler would
// report a wrong one at a line of the SDK or of the glue, and not at the call.

import * as as from "assemblyscript";
import { LABELS, NUMBER } from "../2-glue/enum-calls.ts";
import type { Problems } from "./problems.ts";
import type { TypeReader } from "./read-types.ts";
import { errorAt, isInProject, withoutPaths } from "./syntax.ts";

/** The SDK's classes that `jsonText` takes, in sdk/assembly/jsonb-builder.ts. */
const JSON_CLASSES = /^sdk\/(jsonb\/Jsonb|text-forms\/(Json|Numeric)|jsonb-builder\/\w+)$/;

function canBeJson(type: as.Type, types: TypeReader): boolean {
  const instance = type.classReference;
  if (!instance) return !type.isReference;
  const { arrayPrototype, stringInstance } = instance.program;
  for (let each: as.Class | null = instance; each; each = each.base) {
    const name = types.sdkName(each);
    if (each.prototype === arrayPrototype || name === "sdk/types/Nullable")
      return canBeJson(each.typeArguments![0], types);
    if (JSON_CLASSES.test(name)) return true;
  }
  return instance === stringInstance;
}

/** A transform for the compiler. */
export function callChecker(
  problems: Problems,
  typesIn: (program: as.Program) => TypeReader,
): object {
  return {
    afterInitialize(program: as.Program): void {
      const { resolver } = program;
      const types = typesIn(program);

      function checkFirst(call: as.CallExpression, flow: as.Flow): void {
        const [stated] = call.typeArguments ?? [];
        const { sourceFunction, contextualTypeArguments } = flow;
        const type =
          stated &&
          resolver.resolveType(
            stated,
            flow,
            sourceFunction,
            contextualTypeArguments,
            as.ReportMode.Swallow,
          );
        if (!type || type.isReference) return;
        const name = stated.range.toString();
        throw errorAt(
          call,
          `first<${name}>() cannot give null. Write first<Nullable<${name}>>(), or one<${name}>() if there is always a row.`,
        );
      }

      function checkType(call: as.CallExpression, callee: as.Function): void {
        const hidden = callee.prototype.functionTypeNode.parameters.at(-1)?.name.text;
        const [type] = callee.typeArguments ?? [];
        // The compiler gives a bare null this type.
        if (
          hidden === NUMBER &&
          type === program.options.usizeType &&
          !call.typeArguments &&
          call.args.at(-1) instanceof as.NullExpression
        )
          throw errorAt(call, `null needs a type, as in ${callee.prototype.name}<string | null>.`);
        if (hidden === NUMBER) types.describe(type, call);
        if (hidden !== LABELS || canBeJson(type, types)) return;
        throw errorAt(
          call,
          `JSON cannot take the type ${withoutPaths(type.toString())}. Use a number, a boolean, a string, Jsonb, Json, Numeric, a builder, or an array of these.`,
        );
      }

      const infer = resolver.maybeInferCall.bind(resolver);
      resolver.maybeInferCall = (call, prototype, flow, reportMode): as.Function | null => {
        if (!isInProject(call)) return infer(call, prototype, flow, reportMode);
        if (types.sdkName(prototype) === "sdk/query/Query#first")
          problems.collect(() => checkFirst(call, flow));
        const callee = infer(call, prototype, flow, reportMode);
        if (callee) problems.collect(() => checkType(call, callee));
        return callee;
      };
    },
  };
}
