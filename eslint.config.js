import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

const ASSEMBLYSCRIPT = ["**/assembly/**/*.ts"];
const RUNS_IN_NODE = ["assembly/generators/**"];

/** TypeScript's parser refuses decorators on functions, so they are blanked, keeping positions. */
const withoutDecorators = {
  meta: { name: "without-decorators" },
  preprocess: (text) => [
    text.replace(/^ *@\w+(\([^]*?\)$)?/gm, (decorator) => decorator.replace(/\S/g, " ")),
  ],
  postprocess: (messages) => messages.flat(),
};

export default typescript.config(
  { ignores: ["**/build/**", "!loader/build/**", "client/dist", "integration/generated"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }] },
  },
  {
    files: ["loader/**/*.ts", "client/**/*.ts", "benchmarks/**/*.ts", "assembly/**/*.ts"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    files: ASSEMBLYSCRIPT,
    ignores: RUNS_IN_NODE,
    processor: withoutDecorators,
    // AssemblyScript has exact 64-bit integers, its own Object, and namespaces of constants.
    rules: {
      "no-loss-of-precision": "off",
      "@typescript-eslint/no-namespace": "off",
      "@typescript-eslint/no-wrapper-object-types": "off",
    },
  },
);
