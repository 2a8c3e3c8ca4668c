import assemblyscript from "assemblyscript-prettier";
import { builders } from "prettier/doc";

const printer = assemblyscript.printers["as-estree"];

/** The plugin lets decorators stand on functions, but puts a second blank line before them. */
function printComment(path, options) {
  const printed = printer.printComment(path, options);
  const isDecorator = Array.isArray(printed) && String(printed.at(-1)).startsWith("@");
  return isDecorator && printed[0] === builders.hardline ? printed.slice(1) : printed;
}

const plugin = { ...assemblyscript, printers: { "as-estree": { ...printer, printComment } } };

export default {
  printWidth: 100,
  // The plugin parses a file as AssemblyScript, which can take minutes on other TypeScript.
  overrides: [
    {
      files: "**/assembly/**/*.ts",
      excludeFiles: ["*.test.ts"],
      options: { plugins: [plugin] },
    },
  ],
};
