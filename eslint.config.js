import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

const ASSEMBLYSCRIPT = ["**/assembly/**/*.ts"];

/** What each folder of assembly/ may import, besides itself. */
const LAYERS = {
  runtime: [],
  encoding: ["runtime"],
  sdk: ["runtime", "encoding"],
  hash: ["runtime", "encoding", "generated"],
  math: ["runtime", "encoding", "generated"],
  signature: ["runtime", "encoding", "generated", "hash", "math"],
  "constant-time": ["runtime", "encoding", "generated", "hash", "math", "signature"],
  keys: ["runtime", "encoding", "generated", "hash", "math", "signature", "constant-time"],
  jwt: ["runtime", "encoding", "hash", "signature", "keys", "sdk"],
};

const forbidding = (files, regex, message) => ({
  files,
  rules: { "no-restricted-imports": ["error", { patterns: [{ regex, message }] }] },
});

const layerRules = Object.entries(LAYERS).map(([layer, allowed]) => {
  const others = [...Object.keys(LAYERS), "generated"].filter(
    (other) => other !== layer && !allowed.includes(other),
  );
  return forbidding(
    [`assembly/${layer}/**`],
    `\\.\\./(${[...others, "kernels", "loader"].join("|")})(/|$)`,
    `${layer}/ may import only from: ${[layer, ...allowed].join(", ")}.`,
  );
});

/** All that assembly/constant-time/ may import from outside itself. */
const CONSTANT_TIME_IMPORTS = {
  "runtime/host": ["discloseToHost", "opaque", "readConstants"],
  "encoding/base64": ["decodeBase64ByOutline", "sextetOf"],
  "encoding/builder": ["BytesBuilder"],
  "generated/curves": ["P25519_GENERATOR", "P25519_ORDER", "threeB"],
  "generated/fields": ["P25519Element"],
  "hash/hmac": ["Hmac"],
  "hash/sha2": ["digest", "Hash", "HashName"],
  "math/element": ["one", "temporary"],
  "math/extended": ["Extended", "Niels"],
  "math/jacobian": ["Affine"],
  "math/modulus": ["Modulus"],
  "math/natural": ["LIMB_BITS", "LIMB_SIZE", "Natural"],
  "math/point-list": ["allocatePoint", "copyPoint", "sizeOfPoint"],
  "math/point-table": ["GeneratorTable"],
  "math/products": ["multiplyLooped", "reduceLooped", "squareLooped", "wipeProducts"],
  "math/scalar": ["GroupOrder"],
  "math/transition": ["applyToFactors", "applyToRemainders", "maxDivsteps", "Transition"],
  "math/wide": ["Sum", "wideAdd", "wideClear", "wideMultiplyAdd", "wideTake"],
  "signature/algorithms": ["Algorithm"],
  "signature/rsa-padding": ["applyMgf1", "encodePkcs1", "encodePss"],
  "encoding/ascii": ["Char"],
  "encoding/bytes": ["Bytes"],
};

/** For the part of JSON that has been disclosed. */
const REDACTION_IMPORTS = {
  "encoding/ascii": ["Char", "hexDigitValue"],
  "encoding/bytes": ["Bytes", "isWhiteSpace"],
  "encoding/database-encoding": ["fromDatabaseEncoding"],
  "encoding/pem": ["PEM_BEGIN"],
  "encoding/utf8": ["isSurrogate", "joinSurrogates", "writeCodePoint"],
};

function importingOnly(files, imports) {
  const message = "Secrets may reach only code that takes constant time.";
  const paths = Object.entries(imports).map(([path, allowImportNames]) => ({
    name: `../${path}`,
    allowImportNames,
    message,
  }));
  const regex = `^(?!\\./[\\w-]+$|\\.\\./(${Object.keys(imports).join("|")})$)`;
  return {
    files,
    rules: { "no-restricted-imports": ["error", { paths, patterns: [{ regex, message }] }] },
  };
}

const forbiddingSyntax = (scope, selectors) => ({
  ...scope,
  rules: {
    "no-restricted-syntax": [
      "error",
      ...Object.entries(selectors).map(([selector, message]) => ({ selector, message })),
    ],
  },
});

const constantTimeRules = [
  importingOnly(["assembly/constant-time/**"], CONSTANT_TIME_IMPORTS),
  importingOnly(["assembly/constant-time/json.ts"], {
    ...CONSTANT_TIME_IMPORTS,
    ...REDACTION_IMPORTS,
  }),
  forbiddingSyntax(
    { files: ["assembly/constant-time/**"] },
    {
      "Identifier[name=/Vartime$|^multiplyPlain$/]": "This takes variable time.",
      "MemberExpression[object.property.name='hidden'][property.name!=/^(at|bitsAt|copy|length|slice)$/]":
        "Of a secret, only reads at public places take constant time.",
    },
  ),
  forbiddingSyntax(
    { files: ["assembly/**"], ignores: ["assembly/constant-time/**", "assembly/runtime/host.ts"] },
    {
      "MemberExpression[property.name='hidden']": "Only constant-time/ may look into a secret.",
      "ImportSpecifier[imported.name=/^disclose/]": "Only constant-time/ may disclose a secret.",
    },
  ),
];

/** TypeScript's parser refuses decorators on functions, so they are blanked, keeping positions. */
const withoutDecorators = {
  meta: { name: "without-decorators" },
  preprocess: (text) => [
    text.replace(/^ *@\w+(\([^]*?\)$)?/gm, (decorator) => decorator.replace(/\S/g, " ")),
  ],
  postprocess: (messages) => messages.flat(),
};

export default typescript.config(
  { ignores: ["**/build/**", "client/dist", "integration/generated"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      "@typescript-eslint/no-unused-vars": [
        "error",
        { argsIgnorePattern: "^_", ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: [
      "loader/**/*.ts",
      "client/**/*.ts",
      "benchmarks/**/*.ts",
      "assembly/**/*.ts",
      "kernels/**/*.ts",
    ],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  layerRules,
  constantTimeRules,
  forbidding(
    ["kernels/prove/**"],
    "/generate/",
    "A proof must not lean on the code that it checks.",
  ),
  forbidding(["kernels/generate/**"], "/(prove|loader)/", "A generator needs only the contracts."),
  {
    files: ASSEMBLYSCRIPT,
    processor: withoutDecorators,
    // AssemblyScript has exact 64-bit integers, its own Object, and namespaces of constants.
    rules: {
      "no-loss-of-precision": "off",
      "@typescript-eslint/no-namespace": "off",
      "@typescript-eslint/no-wrapper-object-types": "off",
    },
  },
);
