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
  keys: ["runtime", "encoding", "generated", "hash", "math", "signature"],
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
