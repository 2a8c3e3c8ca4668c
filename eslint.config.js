import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

const ROOT = dirname(fileURLToPath(import.meta.url));
const ASSEMBLYSCRIPT = ["**/assembly/**/*.ts"];

/** What each folder of assembly/ may import, besides itself and the SDK. */
const LAYERS = {
  encoding: [],
  hash: ["encoding", "generated"],
  math: ["encoding", "generated"],
  signature: ["encoding", "generated", "hash", "math"],
  "constant-time": ["encoding", "generated", "hash", "math", "signature"],
  keys: ["encoding", "generated", "hash", "math", "signature", "constant-time"],
  jwt: ["encoding", "hash", "signature", "keys"],
};

/** Refuses a relative import of anything outside the folders in its options. */
const onlyFrom = {
  meta: { schema: false },
  create: (context) => ({
    "ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration"({
      source,
    }) {
      if (!/^\.\.?\//.test(source?.value ?? "")) return;
      const target = join(dirname(context.physicalFilename), source.value);
      const isIn = (folder) => target.startsWith(join(ROOT, folder, "/"));
      if (context.options.some(isIn)) return;
      const message = `This may import only from: ${context.options.join(", ")}.`;
      context.report({ node: source, message });
    },
  }),
};

const importingFrom = (files, ...folders) => ({
  files,
  plugins: { layout },
  rules: { "layout/only-from": ["error", ...folders] },
});
const layout = { rules: { "only-from": onlyFrom } };

const forbidding = (files, regex, message) => ({
  files,
  rules: { "no-restricted-imports": ["error", { patterns: [{ regex, message }] }] },
});

/** Shows the linter a C file as the headers that it includes, and any JWT function that it names. */
const includesAsImports = {
  meta: { name: "includes-as-imports" },
  preprocess: (text) => [
    text.replace(/^.*$/gm, (line) => {
      const [, header, name] = /^#include "(.*)"|\b(jwt_\w+)/i.exec(line) ?? [];
      return header || name ? `import "${header ?? name}";` : "";
    }),
  ],
  postprocess: (messages) => messages.flat(),
};

const JWT_C_FOLDERS = readdirSync(join(ROOT, "ext")).filter((name) => name !== "host");

const productRules = [
  importingFrom(["assembly/**/*.ts"], "assembly"),
  Object.entries(LAYERS).map(([layer, allowed]) =>
    importingFrom(
      [`assembly/${layer}/**/*.ts`],
      ...[layer, ...allowed].map((each) => `assembly/${each}`),
    ),
  ),
  forbidding(
    ["assembly/**/*.ts"],
    "^pgjwt-wasm/(?!sdk$|sdk/unstable$)",
    "Import the SDK by one of its two names.",
  ),
  importingFrom(["sync/**/*.ts"], "sync"),
  forbidding(
    ["test/**/*.{ts,js}"],
    "/benchmarks/",
    "What the benchmark uses too belongs in test/shared/.",
  ),
  importingFrom(["loader/**/*.ts"], "loader"),
  importingFrom(["sdk/**/*.ts"], "sdk", "loader"),
  importingFrom(["sdk/assembly/**/*.ts"], "sdk/assembly"),
  importingFrom(["sdk/assembly/encoding/**/*.ts"], "sdk/assembly/encoding", "sdk/assembly/runtime"),
  importingFrom(["sdk/assembly/runtime/**/*.ts"], "sdk/assembly/runtime"),
  forbidding(["{loader,sdk}/**/*.ts"], "^pgjwt-wasm/assembly/", "That is the JWT extension."),
  {
    ...forbidding(
      ["{ext/host,sdk/c}/*.[ch]"],
      `^(\\.\\./)*(ext/)?(${JWT_C_FOLDERS.join("|")})/|^jwt_`,
      "The host and the SDK know nothing of JWT.",
    ),
    processor: includesAsImports,
  },
];

const SDK = "pgjwt-wasm/sdk/unstable";

/** All that assembly/constant-time/ may import from outside itself. */
const CONSTANT_TIME_IMPORTS = {
  [SDK]: ["Bytes", "BytesBuilder", "Char", "discloseToHost", "opaque", "readConstants"],
  "encoding/base64": ["decodeBase64ByOutline", "sextetOf"],
  "generated/curves": ["P25519_GENERATOR", "P25519_ORDER", "threeB"],
  "generated/fields": ["P25519Element"],
  "hash/hmac": ["Hmac"],
  "hash/sha2": ["digest", "Hash", "HashName"],
  "math/element": ["one", "temporary"],
  "math/extended": ["Extended", "Niels"],
  "math/jacobian": ["Affine"],
  "math/modulus": ["Modulus"],
  "math/montgomery": ["Montgomery", "MontgomeryModulus"],
  "math/natural": ["LIMB_SIZE", "Natural"],
  "math/point-list": ["allocatePoint", "copyPoint", "sizeOfPoint"],
  "math/point-table": ["GeneratorTable"],
  "math/scalar": ["GroupOrder"],
  "math/transition": ["applyToFactors", "applyToRemainders", "maxDivsteps", "Transition"],
  "math/wide": ["Sum", "wideAdd", "wideClear", "wideMultiplyAdd", "wideTake"],
  "signature/algorithms": ["Algorithm"],
  "signature/rsa-padding": ["applyMgf1", "encodePkcs1", "encodePss"],
};

/** For the part of JSON that has been disclosed. */
const REDACTION_IMPORTS = {
  [SDK]: [
    ...CONSTANT_TIME_IMPORTS[SDK],
    "fromDatabaseEncoding",
    "hexDigitValue",
    "isSurrogate",
    "isWhiteSpace",
    "joinSurrogates",
    "writeCodePoint",
  ],
  "encoding/pem": ["PEM_BEGIN"],
};

function importingOnly(files, imports) {
  const message = "Secrets may reach only code that takes constant time.";
  const paths = Object.entries(imports).map(([path, allowImportNames]) => ({
    name: path === SDK ? path : `../${path}`,
    allowImportNames,
    message,
  }));
  const regex = `^(?!\\./[\\w-]+$|(${paths.map(({ name }) => name.replaceAll(".", "\\.")).join("|")})$)`;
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
      "Identifier[name=/Vartime$/]": "This takes variable time.",
      "MemberExpression[object.property.name='hidden'][property.name!=/^(at|bitsAt|copy|length|slice)$/]":
        "Of a secret, only reads at public places take constant time.",
    },
  ),
  forbiddingSyntax(
    { files: ["assembly/**/*.ts"], ignores: ["assembly/constant-time/**"] },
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
  { ignores: ["**/build/**", "assembly/generated", "client/dist", "test/integration/generated"] },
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
      "command/**/*.ts",
      "client/**/*.ts",
      "examples/**/*.ts",
      "sdk/assembly/**/*.ts",
      "benchmarks/**/*.ts",
      "test/shared/*.ts",
      "assembly/**/*.ts",
      "kernels/**/*.ts",
    ],
    ignores: ["loader/test/**"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  // The type checker does not read tests, and some of them run only before a release.
  {
    files: ["**/test/**/*.ts"],
    ignores: ["**/test/*/**/assembly/**"],
    rules: { "no-undef": "error" },
  },
  productRules,
  constantTimeRules,
  forbidding(
    ["kernels/prove/**"],
    "/generate/",
    "A proof must not lean on the code that it checks.",
  ),
  {
    ...forbidding(
      ["kernels/generate/**"],
      "/(prove|loader)/",
      "A generator needs only the contracts.",
    ),
    ignores: ["kernels/generate/index.ts"],
  },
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
