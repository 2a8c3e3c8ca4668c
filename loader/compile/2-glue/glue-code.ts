// The imports and the helper functions of the glue, and how it spells each type.

import type { Sources } from "../3-wasm/compiler.ts";
import type { Declared, ValueType } from "../1-read/declarations.ts";

const GENERICS = { box: "Nullable", array: "Array", deferred: "Deferred", range: "Range" };

export const nonNull = (type: ValueType): ValueType => ({ ...type, nullable: false });

export type Assignment = [field: string, value: string, condition?: string];

export class GlueCode {
  private readonly imports = new Set<string>();
  private readonly helpers: string[] = [];
  private readonly helperNames = new Map<string, string>();
  private readonly aliases = new Map<string, string>();

  constructor(private readonly sources: Sources) {
    sources.appendices.clear();
  }

  get text(): string {
    return [...this.imports, ...this.helpers].join("\n");
  }

  /** `names` is as in an import statement, and `file` is what follows "pgjwt-wasm/". */
  use(names: string, file: string): void {
    this.imports.add(`import ${names} from "pgjwt-wasm/${file}";`);
  }

  /**
   * Imports a declaration into the glue, and gives its alias. If the declaration is not exported,
   * an export is appended to its file's text.
   */
  refer({ file, name, isExport }: Declared): string {
    const key = `${file} ${name} ${isExport}`;
    let alias = this.aliases.get(key);
    if (alias) return alias;
    alias = `__Own${this.aliases.size}`;
    this.aliases.set(key, alias);
    const { appendices } = this.sources;
    if (!isExport)
      appendices.set(file, `${appendices.get(file) ?? ""}\nexport { ${name} as ${alias} };`);
    const imported = isExport ? `${name} as ${alias}` : alias;
    this.imports.add(`import { ${imported} } from "./${file.replace(/^\.\/|\.ts$/g, "")}";`);
    return alias;
  }

  /** Gives the name of a function, which is written once for each `purpose` and signature. */
  helper(purpose: string, signature: string, body: () => string): string {
    let name = this.helperNames.get(purpose + signature);
    if (!name) {
      name = `convert${this.helperNames.size}`;
      this.helperNames.set(purpose + signature, name);
      const text = body();
      this.helpers.push(`function ${name}${signature} {\n${text}\n}`);
    }
    return name;
  }

  spell(type: ValueType): string {
    if (type.nullable) return `${this.spell(nonNull(type))} | null`;
    switch (type.kind) {
      case "scalar":
        if (type.sdkFile) this.use(`{ ${type.spelling} }`, type.sdkFile);
        return type.spelling;
      case "row":
        return this.refer(type.row);
      case "alias":
        return this.spell(type.definition.inner);
      case "enum":
      case "base":
        return this.refer(type.definition);
      default:
        if (type.kind !== "array") {
          this.use(`{ ${GENERICS[type.kind]} }`, type.kind === "range" ? "sdk/range" : "sdk/types");
        }
        return `${GENERICS[type.kind]}<${this.spell(type.inner)}>`;
    }
  }

  /** Statements that make a row from its fields' values, and return it. No constructor runs. */
  makeRow(spelled: string, fields: Assignment[]): string {
    const assignments = fields.map(
      ([name, value, condition]) =>
        (condition ? `if (${condition}) ` : "") +
        `wire.setField(row, offsetof<${spelled}>("${name}"), ${value});`,
    );
    return [`const row = wire.createRow<${spelled}>();`, ...assignments, "return row;"].join("\n");
  }
}
