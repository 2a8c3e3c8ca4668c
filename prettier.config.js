import assemblyscript from "assemblyscript-prettier";
import { builders } from "prettier/doc";

const printer = assemblyscript.printers["as-estree"];

/** The plugin lets decorators stand on functions, but puts a second blank line before them. */
function printComment(path, options) {
  const printed = printer.printComment(path, options);
  const isDecorator = Array.isArray(printed) && String(printed.at(-1)).startsWith("@");
  return isDecorator && printed[0] === builders.hardline ? printed.slice(1) : printed;
}

export default {
  printWidth: 100,
  plugins: [{ ...assemblyscript, printers: { "as-estree": { ...printer, printComment } } }],
};
