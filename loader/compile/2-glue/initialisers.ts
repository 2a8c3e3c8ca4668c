// Lets the glue run one field's initialiser without running the constructor. The initialiser is
// copied into a method, where `this`, private names and type parameters mean what they did.

import * as as from "assemblyscript";
import type { RowField } from "../1-read/declarations.ts";

type Initialised = as.FieldDeclaration | as.ParameterNode;

export const initialiserMethod = (field: string): string => `__initial_${field}`;

function mentions(node: as.Node, names: string[]): boolean {
  if (node instanceof as.IdentifierExpression) return names.includes(node.text);
  if (node instanceof as.PropertyAccessExpression) return mentions(node.expression, names);
  const children: unknown[] =
    node instanceof as.ObjectLiteralExpression ? node.values : Object.values(node).flat();
  return children.some((child) => child instanceof as.Node && mentions(child, names));
}

/**
 * The fields that have an initialiser. One that reads a constructor's parameter is left out, since
 * no constructor runs.
 */
function initialisedIn({ members }: as.ClassDeclaration): Initialised[] {
  const constructor = members.find((member) => member.is(as.CommonFlags.Constructor));
  const parameters = (constructor as as.MethodDeclaration | undefined)?.signature.parameters ?? [];
  const names = parameters.map(({ name }) => name.text);
  return [
    ...parameters.filter(({ implicitFieldDeclaration }) => implicitFieldDeclaration),
    ...members
      .filter((member) => member instanceof as.FieldDeclaration)
      .filter((field) => field.is(as.CommonFlags.Instance)),
  ].filter(({ type, initializer }) => type && initializer && !mentions(initializer, names));
}

export function initialiserOf(instance: as.Class, field: string): RowField["initialiser"] {
  for (let each: as.Class | null = instance; each; each = each.base) {
    const found = initialisedIn(each.prototype.declaration as as.ClassDeclaration).find(
      ({ name }) => name.text === field,
    );
    if (found) return found instanceof as.ParameterNode ? "parameter" : "field";
  }
  return undefined;
}

/** A transform for the compiler, which compiles only the methods that the glue calls. */
export class InitialiserMethods {
  private readonly bodies = new Map<as.BlockStatement, as.Expression>();

  afterParse({ sources }: as.Parser): void {
    for (const { statements } of sources) this.addMethods(statements);
  }

  /**
   * The methods' bodies are filled in only now, after other transforms have run their afterParse.
   * Otherwise those would meet each initialiser twice, and rewrite it twice.
   */
  afterInitialize(): void {
    for (const [body, value] of this.bodies)
      body.statements.push(as.Node.createReturnStatement(value, value.range));
  }

  private addMethods(statements: as.Statement[]): void {
    for (const each of statements) {
      if (each instanceof as.NamespaceDeclaration) this.addMethods(each.members);
      if (each instanceof as.ClassDeclaration)
        each.members.push(...initialisedIn(each).map((field) => this.methodFor(field)));
    }
  }

  private methodFor({ name, type, initializer, range }: Initialised): as.MethodDeclaration {
    const body = as.Node.createBlockStatement([], range);
    this.bodies.set(body, initializer!);
    return as.Node.createMethodDeclaration(
      as.Node.createIdentifierExpression(initialiserMethod(name.text), range),
      null,
      as.CommonFlags.Instance,
      null,
      as.Node.createFunctionType([], type!, null, false, range),
      body,
      range,
    );
  }
}
