// The SQL functions that an aggregate's class stands for.

import * as as from "assemblyscript";
import { annotationOf, checkedName, commentOf, FLAG } from "./annotations.ts";
import {
  type Aggregate,
  type AggregateForm,
  type Argument,
  partOf,
  snakeCase,
  type SqlFunction,
} from "./declarations.ts";
import { checkPlainConstructor, refuseHidden } from "./methods.ts";
import { FUNCTION_RULES, type FunctionOptions, readSignature } from "./read-functions.ts";
import type { TypeReader } from "./read-types.ts";
import { BYTEA, INTERNAL } from "./scalars.ts";
import { errorAt, withoutPaths } from "./syntax.ts";

type Options = Pick<FunctionOptions, "name" | "schema" | "volatility" | "parallel"> &
  Record<"combine" | "moving", boolean>;

const STATE: Argument = { name: "aggregateState", type: INTERNAL };
const OTHER_STATE: Argument = { name: "otherState", type: INTERNAL };

export function readAggregate(element: as.DeclaredElement, types: TypeReader): Aggregate {
  const { declaration } = element;
  const fail = (problem: string): Error => errorAt(declaration.name, problem);
  const { name, schema, volatility, parallel } = FUNCTION_RULES;
  const rules = { name, schema, volatility, parallel, combine: FLAG, moving: FLAG };
  const options = annotationOf(declaration)!.options<Options>(rules);
  const instance = types.instanceOf(element, declaration.name);
  checkPlainConstructor(instance);
  const state = { file: declaration.range.source.normalizedPath, name: element.name };

  const methodOf = (owner: as.Element, method: string, shown = method): as.FunctionPrototype => {
    const found = owner.getMember(method);
    if (!(found instanceof as.FunctionPrototype))
      throw fail(`this aggregate needs the method ${shown}.`);
    refuseHidden(found);
    return found;
  };
  const make = (
    part: string,
    form: AggregateForm,
    args: Argument[],
    more: Partial<SqlFunction> = {},
  ): SqlFunction => ({
    exportName: partOf(state, part),
    sqlName: checkedName(`${snakeCase(state.name)}_${part}`, declaration.name),
    schema: options.schema,
    form,
    state,
    call: ([own, ...values]) => `${own}.${part}(${values.join()})`,
    comment: "",
    arguments: args,
    result: INTERNAL,
    volatility: options.volatility ?? "volatile",
    parallel: options.parallel ?? "unsafe",
    strict: false,
    ...more,
  });

  const [add, { result, ...finish }] = ["add", "result"].map((method) =>
    readSignature(methodOf(instance, method), undefined, types),
  );
  if (add.result || !result || finish.args.length > 0 || finish.form !== "value")
    throw fail(
      "an aggregate's add returns void, and its result takes nothing and returns one value.",
    );
  if (add.args.some((argument) => argument.default))
    throw fail("an aggregate's arguments cannot have defaults.");
  const functions: Aggregate["functions"] = {
    add: make("add", "add", [STATE, ...add.args]),
    result: make("result", "result", [STATE], { result }),
  };

  /** Checks a method's signature, and gives its result type. */
  const check = (
    method: as.FunctionPrototype,
    parameters: as.Type[],
    ...results: as.Type[]
  ): as.Type => {
    const typeOf = (node: as.TypeNode): as.Type => types.resolve({ node, context: method });
    const { functionTypeNode: signature } = method;
    const given = typeOf(signature.returnType);
    const taken = signature.parameters.map(({ type }) => typeOf(type));
    if (taken.join() === parameters.join() && results.includes(given)) return given;
    const shown = `${method.name}(${parameters.join(", ")}): ${results.join(" or ")}`;
    throw errorAt(method.declaration.name, `it must be ${withoutPaths(shown)}.`);
  };

  if (options.moving) {
    const adder = methodOf(instance, "add");
    const added = adder.functionTypeNode.parameters.map(({ type }) =>
      types.resolve({ node: type, context: adder }),
    );
    const canRefuse =
      check(methodOf(instance, "remove"), added, as.Type.void, as.Type.bool) === as.Type.bool;
    functions.remove = make("remove", "remove", [STATE, ...add.args], {
      // The glue gives true if the row cannot be removed, so that the window must be recomputed.
      call: ([own, ...values]) => {
        const call = `${own}.remove(${values.join()})`;
        return canRefuse ? `!${call}` : `(${call}, false)`;
      },
    });
  }
  if (options.combine) {
    const bytes = types.instanceOf(element.program.uint8ArrayPrototype, declaration.name).type;
    check(methodOf(instance, "combine"), [instance.type], as.Type.void);
    check(methodOf(instance, "toBytes"), [], bytes);
    check(methodOf(element, "fromBytes", "static fromBytes"), [bytes], instance.type);
    functions.combine = make("combine", "combine", [STATE, OTHER_STATE]);
    functions.serialize = make("serialize", "result", [STATE], {
      call: ([own]) => `${own}.toBytes()`,
      result: BYTEA,
      strict: true,
    });
    functions.deserialize = make(
      "deserialize",
      "restore",
      [{ name: "bytes", type: BYTEA }, STATE],
      {
        call: ([given], names) => `${names.refer(state)}.fromBytes(${given})`,
        state: undefined,
        strict: true,
      },
    );
  }
  return {
    sqlName: checkedName(options.name ?? snakeCase(state.name), declaration.name),
    schema: options.schema,
    comment: commentOf(declaration),
    functions,
  };
}
