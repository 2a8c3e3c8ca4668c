// Draws one fault for each routine of the cryptography: another operator, another constant, a
// statement left out, or another result. Each is about one instruction of Wasm.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { TOOL_ROOT } from "../../loader/project.ts";
import { seeded } from "../../sdk/test/support/random.ts";

const FOLDERS = ["assembly/math", "assembly/signature", "assembly/constant-time"];

/** A file is guarded by the suites of each line that matches it. Those that are quickest come first. */
const SUITES = [
  [/ml-dsa|polynomial/, "assembly/ml-dsa jwt/ml-dsa"],
  [/^(?!.*(ml-dsa|polynomial))/, "jwt/signing"],
  [/time\/(bytes|disclosure|ecdsa|json|rsa|text)/, "jwt/private-keys"],
  [/time\/(ecdsa|ed25519|inverse|modulus|nonce|number|rsa|window)|transition/, "assembly/secrets"],
  [/time\/(ed25519|ecdsa|generator|rsa)|montgomery|products/, "slow/faults/wiping"],
  [/math\/(?!polynomial)/, "assembly/math jwt/vectors"],
  [/signature\/(?!ml-dsa)/, "jwt/vectors jwt/key-selection jwt/key-forms"],
  [/signature\//, "jwt/tokens"],
  [/weierstrass/, "jwt/key-forms"],
  [/algorithms|secret\./, "sql/verify jwt/secrets jwt/ml-dsa"],
  [/edwards|field|weierstrass|natural/, "jwt/key-refusals"],
  [/edwards|extended|field|scalar|signature\/ed25519/, "jwt/ed25519"],
  [/jacobian|field|scalar|signature\/ecdsa/, "jwt/ecdsa"],
  [/montgomery|signature\/rsa/, "jwt/rsa"],
  [/table-slots|key-point|point-table/, "assembly/key-tables jwt/key-selection"],
];

const suitesFor = (file) =>
  SUITES.flatMap(([pattern, suites]) => (pattern.test(file) ? suites.split(" ") : []));

// prettier-ignore
const OTHER_OPERATOR = {
  "+": "-", "-": "+", "*": "+", "<<": ">>", ">>": "<<", "&": "|", "|": "&", "^": "|",
  "<": "<=", "<=": "<", ">": ">=", ">=": ">", "==": "!=", "!=": "==",
};
const NUMBER_TYPE = /^([iu](8|16|32|64|size)|Mask|AlgorithmSet)$/;

/** Arguments that the compiler needs to know, and assertions, which are meant never to fail. */
function isFixed(node) {
  const call = node.parent;
  if (!ts.isCallExpression(call)) return false;
  const firstFixed = { assert: 0, "memory.data": 0, load: 1, store: 2 }[call.expression.getText()];
  return call.arguments.indexOf(node) >= firstFixed;
}

/** Gives `{ node, fault, switched }`, where `switched(isOn)` is the code that can have either. */
function faultAt(node) {
  const text = node.getText();
  const either = (fault) => ({ node, fault, switched: (isOn) => `(${isOn} ? ${fault} : ${text})` });
  if (ts.isBinaryExpression(node)) {
    const other = OTHER_OPERATOR[node.operatorToken.getText()];
    const [left, right] = [node.left.getText(), node.right.getText()];
    if (other && !/["`]|null/.test(text)) return either(`(${left}) ${other} (${right})`);
  }
  if (ts.isNumericLiteral(node) && !ts.isCaseClause(node.parent))
    return either(String(Number(text) ^ 1));
  if (ts.isExpressionStatement(node) && !/^(assert|super)\(/.test(text)) {
    const switched = (isOn) => `{ if (!${isOn}) ${text} }`;
    // A constructor must set each field on every path.
    if (!ts.isConstructorDeclaration(node.parent.parent)) return { node, fault: "", switched };
  }
}

/** For a routine that only hands on what others give. */
function otherResult({ body, type }) {
  const node = body.statements.find(ts.isReturnStatement)?.expression;
  if (!node || !type) return [];
  const [text, name] = [node.getText(), type.getText()];
  let fault = `changetype<${name}>(changetype<usize>(${text}) + 8)`;
  if (name === "bool") fault = `!(${text})`;
  if (NUMBER_TYPE.test(name)) fault = `(${text}) + 1`;
  return [{ node, fault, switched: (isOn) => `(${isOn} ? ${fault} : ${text})` }];
}

function* nodesIn(node) {
  for (const child of node.getChildren()) {
    if (isFixed(child) || ts.isTypeNode(child)) continue;
    yield child;
    yield* nodesIn(child);
  }
}

function routinesOf(file) {
  // TypeScript's parser refuses decorators on functions, so they are blanked, keeping positions.
  const text = readFileSync(join(TOOL_ROOT, file), "utf8").replace(/^ *@\w+.*/gm, (decorator) =>
    " ".repeat(decorator.length),
  );
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true);
  return source.statements
    .flatMap((each) => (ts.isClassDeclaration(each) ? each.members : [each]))
    .filter((each) => each.body && each.body.statements.length > 0)
    .map((routine) => {
      const owner = routine.parent.name ? `${routine.parent.name.text}.` : "";
      return { routine, name: owner + (routine.name?.text ?? "constructor") };
    });
}

/** The same seed gives the same faults, for as long as a routine does not change. */
export function plantedFaults(seed) {
  return FOLDERS.flatMap((folder) =>
    readdirSync(join(TOOL_ROOT, folder)).flatMap((base) => {
      const file = `${folder}/${base}`;
      return routinesOf(file).flatMap(({ routine, name }) => {
        const own = [...nodesIn(routine.body)].flatMap((node) => faultAt(node) ?? []);
        const faults = own.length > 0 ? own : otherResult(routine);
        if (faults.length === 0) return [];
        const { node, fault, switched } = seeded(`${seed} ${file} ${name}`).pick(faults);
        const pattern = `${name}: ${node.getText()} => ${fault || "nothing"}`.replace(/\s+/g, " ");
        const place = [node.getStart(), node.getEnd()];
        return [{ file, suites: suitesFor(file), pattern, place, switched }];
      });
    }),
  );
}
