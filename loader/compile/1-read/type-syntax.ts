// A type as it was written. The compiler's own types forget aliases and enums, which matter to SQL.

import * as as from "assemblyscript";

export interface TypeSyntax {
  node: as.TypeNode;
  context: as.Element;
  /** If `node` is part of a generic alias, what the alias's type parameters stand for. */
  bindings?: Map<string, TypeSyntax>;
}

export interface NamedType {
  element: as.Element;
  args: TypeSyntax[];
}

/** Follows aliases to a class or an enum, or to an alias that `stopsAt` picks. */
export function follow(
  syntax: TypeSyntax | undefined,
  stopsAt: (alias: as.TypeDefinition) => boolean,
): NamedType | undefined {
  if (!(syntax?.node instanceof as.NamedTypeNode)) return undefined;
  const { node, context, bindings } = syntax;
  const bound = bindings?.get(node.name.identifier.text);
  if (bound) return follow(bound, stopsAt);

  const { resolver } = context.program;
  const element = resolver.resolveTypeName(node.name, null, context, as.ReportMode.Swallow);
  if (!element) return undefined;
  const named = {
    element,
    args: (node.typeArguments ?? []).map((each) => ({ ...syntax, node: each })),
  };
  if (!(element instanceof as.TypeDefinition) || stopsAt(element)) return named;
  return element.declaration.range.source.isNative
    ? named
    : follow(targetOf(element, named.args), stopsAt);
}

export function targetOf(alias: as.TypeDefinition, args: TypeSyntax[] = []): TypeSyntax {
  const parameters = alias.typeParameterNodes ?? [];
  const bindings = new Map(parameters.map(({ name }, index) => [name.text, args[index]]));
  return { node: alias.typeNode, context: alias.parent, bindings };
}
