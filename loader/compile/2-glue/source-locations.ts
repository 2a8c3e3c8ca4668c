// Instruments the project's own code, so that a trap's error can name the source line. A location
// is a file's number and a line, packed into a u32. Each statement that could trap first records
// its location, and each function restores its caller's location as it returns.

import * as as from "assemblyscript";
import { GLUE_FILE } from "./glue.ts";
import { childrenOf, isInProject } from "../1-read/syntax.ts";

/** As in ext/host/trap.c. */
const LINE_BITS = 20;
const CALLERS_LOCATION = "__callersLocation";
const DIVISIONS = [
  as.Token.Slash,
  as.Token.Percent,
  as.Token.Slash_Equals,
  as.Token.Percent_Equals,
];

declare const i64_new: (low: number) => never;

/** Whether a node's own expressions can trap. Nested statements do not count. */
function canTrap(node: as.Node): boolean {
  if (node instanceof as.FunctionExpression) return false;
  if (node instanceof as.BinaryExpression && DIVISIONS.includes(node.operator)) return true;
  if (
    [as.CallExpression, as.NewExpression, as.ElementAccessExpression].some(
      (kind) => node instanceof kind,
    )
  )
    return true;
  const isPart = (child: as.Node): boolean =>
    child instanceof as.Expression ||
    child instanceof as.VariableDeclaration ||
    child instanceof as.SwitchCase ||
    (node instanceof as.ForStatement && child === node.initializer);
  return childrenOf(node).filter(isPart).some(canTrap);
}

function call(
  name: string,
  args: as.Expression[],
  range: as.Range,
  type?: as.TypeNode,
): as.Expression {
  const callee = as.Node.createIdentifierExpression(name, range);
  return as.Node.createCallExpression(callee, type ? [type] : null, args, range);
}

const setLocation = (location: as.Expression): as.Statement =>
  as.Node.createExpressionStatement(call("__setLocation", [location], location.range));

const callersLocation = ({ range }: as.Node): as.Expression =>
  as.Node.createIdentifierExpression(CALLERS_LOCATION, range);

class FunctionMarker {
  /** `returnType` is undefined where the compiler infers it. */
  constructor(
    private readonly fileNumber: number,
    private readonly returnType: as.TypeNode | undefined,
  ) {}

  markBody(body: as.BlockStatement): void {
    const { range } = body;
    const name = as.Node.createIdentifierExpression(CALLERS_LOCATION, range);
    const saved = as.Node.createVariableDeclaration(
      name,
      null,
      as.CommonFlags.Const,
      null,
      call("__getLocation", [], range),
      range,
    );
    const returnsValue = this.returnType && !this.returnsVoid;
    body.statements = [
      as.Node.createVariableStatement(null, [saved], range),
      ...this.markAll(body.statements),
      ...(returnsValue ? [] : [setLocation(callersLocation(body))]),
    ];
  }

  private get returnsVoid(): boolean {
    return this.returnType?.range.toString() === "void";
  }

  private setLocationTo({ range }: as.Node): as.Statement {
    const line = Math.min(range.source.lineAt(range.start), 2 ** LINE_BITS - 1);
    return setLocation(
      as.Node.createIntegerLiteralExpression(i64_new((this.fileNumber << LINE_BITS) + line), range),
    );
  }

  private markAll(statements: as.Statement[], loop?: as.Statement): as.Statement[] {
    return statements.flatMap((statement) => {
      const before = canTrap(statement) ? [this.setLocationTo(statement)] : [];
      if (statement instanceof as.ContinueStatement && loop) before.push(this.setLocationTo(loop));
      if (statement instanceof as.ReturnStatement)
        return [...before, ...this.markReturn(statement)];
      this.markParts(statement, loop);
      return [...before, statement];
    });
  }

  /** `loop` is the head of the enclosing loop, if the head can trap. `continue` jumps there. */
  private markParts(statement: as.Statement, loop?: as.Statement): void {
    const asBlock = (part: as.Statement, around = loop, ...more: as.Statement[]): as.Statement =>
      as.Node.createBlockStatement([...this.markAll([part], around), ...more], part.range);
    if (statement instanceof as.BlockStatement) {
      statement.statements = this.markAll(statement.statements, loop);
    } else if (statement instanceof as.IfStatement) {
      statement.ifTrue = asBlock(statement.ifTrue);
      statement.ifFalse &&= asBlock(statement.ifFalse);
    } else if (statement instanceof as.SwitchStatement) {
      for (const each of statement.cases) each.statements = this.markAll(each.statements, loop);
    } else if (
      statement instanceof as.ForStatement ||
      statement instanceof as.WhileStatement ||
      statement instanceof as.DoStatement
    ) {
      const { body } = statement;
      const head = statement instanceof as.DoStatement ? statement.condition : statement;
      statement.body = canTrap(statement)
        ? asBlock(body, head, this.setLocationTo(head))
        : as.Node.createBlockStatement(this.markAll([body]), body.range);
    }
  }

  private markReturn(statement: as.ReturnStatement): as.Statement[] {
    const { value, range } = statement;
    const { returnType } = this;
    const withNothing = [
      ...(value ? [as.Node.createExpressionStatement(value)] : []),
      setLocation(callersLocation(statement)),
      as.Node.createReturnStatement(null, range),
    ];
    if (!value || this.returnsVoid) return withNothing;
    if (!returnType || mayBeUnreachable(value)) return [statement];
    // An alias or a type parameter may be void too. Only one of the branches is compiled.
    const leave = call("__leave", [value, callersLocation(statement)], range, returnType);
    const [ifVoid, otherwise] = [withNothing, [as.Node.createReturnStatement(leave, range)]].map(
      (statements) => as.Node.createBlockStatement(statements, range),
    );
    return [
      as.Node.createIfStatement(call("isVoid", [], range, returnType), ifVoid, otherwise, range),
    ];
  }
}

/**
 * Whether an expression calls `unreachable()`. The compiler makes invalid Wasm if such an
 * expression is passed to `__leave` as an object.
 */
function mayBeUnreachable(node: as.Node): boolean {
  if (node instanceof as.CallExpression) return node.expression.range.toString() === "unreachable";
  return !(node instanceof as.FunctionExpression) && childrenOf(node).some(mayBeUnreachable);
}

function hasTrap(node: as.Node): boolean {
  return (
    !(node instanceof as.FunctionExpression) && (canTrap(node) || childrenOf(node).some(hasTrap))
  );
}

function markFunctions(node: as.Node, fileNumber: number): void {
  for (const child of childrenOf(node)) markFunctions(child, fileNumber);
  if (!(node instanceof as.FunctionDeclaration) || !(node.body instanceof as.BlockStatement))
    return;
  // An @inline function may have to fold to a constant, so it is left alone. A trap in it names its
  // caller's line.
  if (node.decorators?.some(({ decoratorKind }) => decoratorKind === as.DecoratorKind.Inline))
    return;
  const { returnType } = node.signature;
  const isStated = !as.isTypeOmitted(returnType) && !node.is(as.CommonFlags.Constructor);
  if (hasTrap(node.body))
    new FunctionMarker(fileNumber, isStated ? returnType : undefined).markBody(node.body);
}

/** A transform for the compiler. It fills `files` with the files' paths, indexed by file number. */
export function locationMarker(files: string[]): object {
  return {
    afterParse({ sources }: as.Parser): void {
      files.length = 0;
      for (const source of sources) {
        if (!isInProject(source) || source.normalizedPath === GLUE_FILE) continue;
        const number = files.push(source.normalizedPath) - 1;
        for (const statement of source.statements) markFunctions(statement, number);
      }
    },
  };
}
