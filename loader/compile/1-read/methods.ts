// Checks the methods that the glue calls. The compiler would report a wrong one at a line of the glue.

import * as as from "assemblyscript";
import { errorAt, isHidden, withoutPaths } from "./syntax.ts";

const isRequired = ({ parameterKind }: as.ParameterNode): boolean =>
  parameterKind === as.ParameterKind.Default;

/** Refuses a method that cannot be called with `given`, or whose result will not do for `wanted`. */
export function checkMethod(method: as.DeclaredElement, given: as.Type[], wanted: as.Type): void {
  const { resolver } = method.program;
  const isPlain = method instanceof as.FunctionPrototype && !method.typeParameterNodes?.length;
  const signature =
    isPlain && resolver.resolveFunction(method, null, new Map(), as.ReportMode.Swallow)?.signature;
  const fits =
    signature &&
    !isHidden(method) &&
    signature.requiredParameters <= given.length &&
    given.every(
      (type, index) =>
        index in signature.parameterTypes && type.isAssignableTo(signature.parameterTypes[index]),
    ) &&
    signature.returnType.isAssignableTo(wanted);
  if (fits) return;
  const shown = withoutPaths(`${method.name}(${given.join(", ")}): ${wanted}`);
  throw errorAt(method.declaration.name, `${method.name} must be a public method, as in ${shown}.`);
}

export function refuseHidden(method: as.DeclaredElement): void {
  if (isHidden(method)) throw errorAt(method.declaration.name, `${method.name} must be public.`);
}

/** Refuses a class that `new` cannot make with no arguments. */
export function checkPlainConstructor(instance: as.Class): void {
  let owner: as.Class | null = instance;
  while (owner && !owner.prototype.constructorPrototype) owner = owner.base;
  const constructor = owner?.prototype.constructorPrototype;
  if (!constructor?.functionTypeNode.parameters.some(isRequired)) return;
  throw errorAt(
    constructor.declaration,
    `${instance.name} is made with no arguments, so give each of its constructor's parameters a default.`,
  );
}
