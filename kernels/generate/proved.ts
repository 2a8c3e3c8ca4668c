// The exports through which `npm run prove` finds each kernel and formula in the module that ships.
// Being exported also keeps its arguments as they are. A small one needs `@noinline` as well.
// An export named inline_… or bmi_… instead tells the build how to compile that function's C.

import { FIELDS, MONTGOMERY } from "../contracts.ts";
import { WEIERSTRASS_CURVES } from "../curves.ts";
import { type Code, declaration, render } from "./code.ts";
import { typeOf } from "./fields.ts";

/** They stay calls in Wasm, where the proof needs that. See loader/compile/4-c/wasm-to-c.ts. */
const INLINED_IN_C = [
  "multiplyP256",
  "squareP256",
  "multiplyMinusProductP256",
  "multiplyP25519",
  "squareP25519",
];

const reexport = (path: string, names: string[]): string =>
  `export { ${names.join(", ")} } from "${path}";`;

/** A method cannot be exported, so a function calls it. The first parameter is its `this`. */
function exportMethod(name: string, method: string, types: string[], result = "void"): Code {
  const parameters = types.map((type, index) => `p${index}: ${type}`);
  const rest = types.slice(1).map((_, index) => `p${index + 1}`);
  const call = `${result === "void" ? "" : "return "}p0.${method}(${rest.join(", ")})`;
  return declaration(`export function ${name}(${parameters.join(", ")}): ${result}`, `${call};`);
}

export function generateProved(): string {
  return render(
    `import { Bytes } from "pgjwt-wasm/sdk/unstable";`,
    `import { Projective } from "../constant-time/projective";`,
    `import { Extended, Niels, ProjectiveNiels } from "../math/extended";`,
    `import { Affine, Jacobian } from "../math/jacobian";`,
    `import { Modulus } from "../math/modulus";`,
    `import { MontgomeryModulus } from "../math/montgomery";`,
    `import { Natural } from "../math/natural";`,
    `import { ${FIELDS.map(typeOf).join(", ")} } from "./fields";`,
    "",
    FIELDS.map(({ name, products, isMontgomery }) =>
      reexport("./fields", [
        ...products.map((product) => product + name),
        ...(isMontgomery ? [`isZeroProduct${name}Vartime`] : []),
      ]),
    ),
    reexport(
      "./fields",
      INLINED_IN_C.map((name) => `${name} as inline_${name}`),
    ),
    // The hashes are compiled a second time for x86's BMI. See loader/compile/4-c/wasm-to-c.ts.
    reexport("./sha2", ["compress256 as bmi_compress256", "compress512 as bmi_compress512"]),
    reexport("./keccak", ["permute as bmi_permute"]),
    reexport("../math/products", ["multiplyLooped", "squareLooped"]),
    reexport("./rsa", ["prepareUnrolled", "multiplyUnrolled", "squareUnrolled"]),
    reexport(
      "./lanes",
      MONTGOMERY.lanes.limbCounts.map((count) => `multiplyInLanes${count}`),
    ),
    reexport("../math/polynomial", ["transform", "sumProducts", "untransform"]),
    reexport("../constant-time/number", ["maskIfInRange", "normalized", "subtractIfPast"]),
    exportMethod("readBigEndian", "readBigEndian", ["Natural", "Bytes", "i32", "i64"]),
    exportMethod("writeBigEndian", "writeBigEndian", ["Natural", "Bytes", "i32", "i64"]),
    exportMethod("isBelow", "isBelowVartime", ["Natural", "Natural", "i32"], "bool"),
    exportMethod("isZero", "isZeroVartime", ["Natural", "i32"], "bool"),
    exportMethod("normalize", "normalizeVartime", ["Modulus", "Natural"]),
    exportMethod("reduce", "reduce", ["MontgomeryModulus", "Natural", "Natural"]),
    WEIERSTRASS_CURVES.map(({ field }) => {
      const [jacobian, affine, projective] = ["Jacobian", "Affine", "Projective"].map(
        (form) => `${form}<${typeOf(field)}>`,
      );
      return [
        exportMethod(`double${field.name}`, "double", [jacobian]),
        exportMethod(`add${field.name}`, "addVartime", [jacobian, jacobian]),
        exportMethod(`addAffine${field.name}`, "addEntryVartime", [jacobian, affine, "i32"]),
        exportMethod(`addComplete${field.name}`, "addEntry", [projective, affine]),
        exportMethod(`makeAffine${field.name}`, "setFrom", [affine, jacobian, typeOf(field)]),
      ];
    }),
    exportMethod("doubleExtended", "double", ["Extended", "bool"]),
    exportMethod("addExtended", "addVartime", ["Extended", "Extended"]),
    exportMethod("addNiels", "addEntryVartime", ["Extended", "Niels", "i32"]),
    exportMethod("addSecretNiels", "addEntry", ["Extended", "Niels"]),
    exportMethod("addProjectiveNiels", "addProjectiveVartime", [
      "Extended",
      "ProjectiveNiels",
      "i32",
    ]),
    exportMethod("makeNiels", "setFrom", ["Niels", "Extended", "P25519Element"]),
    exportMethod("makeProjectiveNiels", "setFrom", ["ProjectiveNiels", "Extended"]),
  );
}
