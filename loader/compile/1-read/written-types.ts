// Works out an expression's type from the source text, because the compiler sees every enum as i32.

import * as as from "assemblyscript";
import { childrenOf } from "./syntax.ts";
import { follow, type TypeSyntax } from "./type-syntax.ts";

/** A class or an enum. Undefined is any other type, or one that the text does not show. */
export type Written = { element: as.Element; args: Written[] } | undefined;

/** What the type parameters in scope stand for. */
type Bindings = Map<string, Written>;

const bind = (names: as.TypeParameterNode[] | null, args: Written[]): Bindings =>
  new Map((names ?? []).map(({ name }, index) => [name.text, args[index]]));

export function writtenType(syntax: TypeSyntax, bindings: Bindings = new Map()): Written {
  const name = syntax.node instanceof as.NamedTypeNode ? syntax.node.name.identifier.text : "";
  if (bindings.has(name)) return bindings.get(name);
  const named = follow(syntax, () => false);
  return named && { ...named, args: named.args.map((each) => writtenType(each, bindings)) };
}

/** The nodes around `target`, the innermost first. */
function pathTo(target: as.Node, from: as.Node): as.Node[] | undefined {
  if (from === target) return [];
  for (const child of childrenOf(from)) {
    const path = pathTo(target, child);
    if (path) return [...path, from];
  }
  return undefined;
}

function declaredIn(scope: as.Node): (as.VariableDeclaration | as.ParameterNode)[] {
  if (scope instanceof as.FunctionDeclaration) return scope.signature.parameters;
  return childrenOf(scope).flatMap((child) =>
    child instanceof as.VariableStatement ? child.declarations : [],
  );
}

/** `context` is the function that holds the expression, or its file. */
export function typeOfExpression(node: as.Expression, context: as.Element): Written {
  const typeOf = (part: as.Expression): Written => typeOfExpression(part, context);
  const stated = (each: as.TypeNode): Written => writtenType({ node: each, context });
  if (node instanceof as.ParenthesizedExpression) return typeOf(node.expression);
  if (node instanceof as.AssertionExpression)
    return node.toType ? stated(node.toType) : typeOf(node.expression);
  if (node instanceof as.TernaryExpression) return typeOf(node.ifThen) ?? typeOf(node.ifElse);
  if (node instanceof as.ElementAccessExpression) {
    const list = typeOf(node.expression);
    return /^(Static)?Array$/.test(list?.element.name ?? "") ? list!.args[0] : undefined;
  }
  if (node instanceof as.ArrayLiteralExpression)
    return { element: context.program.arrayPrototype, args: node.elementExpressions.map(typeOf) };
  if (node instanceof as.NewExpression) {
    const { resolver } = context.program;
    const element = resolver.resolveTypeName(node.typeName, null, context, as.ReportMode.Swallow);
    const args = node.typeArguments?.map(stated) ?? node.args.map(typeOf);
    return element ? { element, args } : undefined;
  }
  if (node instanceof as.ThisExpression) {
    const { parent } = context;
    return { element: parent instanceof as.Class ? parent.prototype : parent, args: [] };
  }
  if (node instanceof as.CallExpression)
    return typeOfName(node.expression, context, node.typeArguments?.map(stated));
  return typeOfName(node, context);
}

/** The type of a variable or a member. For a function, gives the type of its result. */
function typeOfName(node: as.Expression, context: as.Element, typeArgs: Written[] = []): Written {
  if (node instanceof as.PropertyAccessExpression) {
    const name = node.property.text;
    for (let owner = typeOfExpression(node.expression, context); owner; owner = baseOf(owner)) {
      const { element, args } = owner;
      const isClass = element instanceof as.ClassPrototype;
      const member = (isClass && element.instanceMembers?.get(name)) || element.getMember(name);
      const bindings = bind(isClass ? element.typeParameterNodes : [], args).set("this", owner);
      if (member) return typeOfElement(member, typeArgs, bindings);
    }
  } else if (node instanceof as.IdentifierExpression) {
    const local = (pathTo(node, node.range.source) ?? [])
      .flatMap(declaredIn)
      .find(({ name, range }) => name.text === node.text && range.end <= node.range.start);
    if (local) return typeOfVariable(local, context);
    const element = context.lookup(node.text);
    if (element) return typeOfElement(element, typeArgs, new Map());
  }
  return undefined;
}

function baseOf({ element, args }: NonNullable<Written>): Written {
  if (!(element instanceof as.ClassPrototype) || !element.extendsNode) return undefined;
  const syntax = { node: element.extendsNode, context: element.parent };
  return writtenType(syntax, bind(element.typeParameterNodes, args));
}

function typeOfVariable(
  { type, initializer }: as.VariableLikeDeclarationStatement | as.ParameterNode,
  context: as.Element,
  bindings?: Bindings,
): Written {
  if (type && !as.isTypeOmitted(type)) return writtenType({ node: type, context }, bindings);
  return initializer ? typeOfExpression(initializer, context) : undefined;
}

function typeOfElement(element: as.Element, typeArgs: Written[], bindings: Bindings): Written {
  const context = element.parent;
  if (element instanceof as.EnumValue) return { element: context, args: [] };
  if (element instanceof as.PropertyPrototype) {
    const { fieldDeclaration: field, getterPrototype: getter } = element;
    if (field) return typeOfVariable(field, context, bindings);
    return getter ? typeOfElement(getter, [], bindings) : undefined;
  }
  if (element instanceof as.Global)
    return typeOfVariable(element.declaration as as.VariableDeclaration, context, bindings);
  if (element instanceof as.FunctionPrototype) {
    const all = new Map([...bindings, ...bind(element.typeParameterNodes, typeArgs)]);
    return writtenType({ node: element.functionTypeNode.returnType, context }, all);
  }
  // An enum, a class or a namespace stands for itself, so that its members can be found.
  return { element, args: [] };
}
