// The npm package for PGlite: a bundle for each version of PostgreSQL, and the code that picks one.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { transform } from "esbuild";
import { extensionScripts } from "../compile/5-sql/extension-files.ts";
import { archive, notices, writePackages } from "../packaging/output.ts";
import { libraryFileName, type Project, TOOL_ROOT } from "../project.ts";
import { remove } from "../system/cleanup.ts";
import { type FileTree, listFiles, writeTree } from "../system/files.ts";
import type { PgliteBuild } from "./build.ts";
import { PGLITE_LINES } from "./releases.ts";

const packageName = ({ name }: Project): string => `${name.replaceAll("_", "-")}-pglite`;
const bundleName = (major: number): string => `postgresql-${major}.tar.gz`;

/** Gives the paths that it wrote. */
export function createPglitePackage(built: PgliteBuild, out: string): Promise<string[]> {
  const { project, sources, libraries } = built;
  const scripts = extensionScripts(sources).map((name): [string, string | Uint8Array] => [
    `share/postgresql/extension/${name}`,
    sources[name],
  ]);
  return writePackages(out, async (scratch) => {
    const root = join(scratch, "package");
    writeTree(root, await packageFiles(built));
    for (const [major, library] of libraries) {
      const tree = join(scratch, "bundle");
      writeTree(tree, {
        ...Object.fromEntries(scripts),
        [`lib/postgresql/${libraryFileName(project)}.so`]: readFileSync(library),
      });
      await archive(join(root, bundleName(major)), tree, listFiles(tree));
      remove(tree);
    }
    const files = listFiles(root).map((name) => `package/${name}`);
    await archive(join(scratch, `${packageName(project)}-${project.version}.tgz`), scratch, files);
    remove(root);
  });
}

/** The imports that Emscripten's linker supplies, so the server need not. */
const LINKER_IMPORTS = /^(memory|__\w+_base|__stack_pointer|__indirect_function_table)$/;

/**
 * The symbols that a library needs from the server. It imports some of its own exports too, for
 * their addresses, and those are left out.
 */
export function serverImports(library: string): string[] {
  const module = new WebAssembly.Module(readFileSync(library));
  const own = WebAssembly.Module.exports(module).map(({ name }) => name);
  const names = new Set(WebAssembly.Module.imports(module).map(({ name }) => name));
  return [...names].filter((name) => !LINKER_IMPORTS.test(name) && !own.includes(name)).sort();
}

async function packageFiles({ project, libraries }: PgliteBuild): Promise<FileTree> {
  const { name, version, license } = project;
  const manifest = {
    name: packageName(project),
    version,
    description: `${project.description} (for PGlite)`,
    license,
    type: "module",
    exports: { types: "./index.d.ts", default: "./index.js" },
    types: "./index.d.ts",
    sideEffects: false,
    peerDependencies: {
      "@electric-sql/pglite": PGLITE_LINES.map(({ oldest }) => `^${oldest}`).join(" || "),
    },
  };
  // Bundlers copy a file only if its URL is spelled out like this.
  const lines = PGLITE_LINES.map(
    ({ oldest, major }) => `  {
    oldest: "${oldest}",
    major: ${major},
    bundle: new URL("./${bundleName(major)}", import.meta.url),
    imports: ${JSON.stringify(serverImports(libraries.get(major)!))},
  },\n`,
  );
  const runtime = readFileSync(join(TOOL_ROOT, "loader/pglite/extension.ts"), "utf8");
  const exported = `export { extension as ${name} };\n`;
  return {
    ...notices(project, ["LICENSE"]),
    "README.md": readme(project),
    "package.json": `${JSON.stringify(manifest, null, 2)}\n`,
    "extension.js": (await transform(runtime, { loader: "ts", target: "es2022" })).code,
    "index.js": `import { createExtension } from "./extension.js";

const extension = createExtension("${name}", [\n${lines.join("")}]);
${exported}`,
    "index.d.ts": `import type { Extension } from "@electric-sql/pglite";

declare const extension: Extension;
${exported}`,
  };
}

const readme = (project: Project): string => `# ${packageName(project)}

The PostgreSQL extension ${project.name}, built for PGlite.

\`\`\`ts
import { PGlite } from "@electric-sql/pglite";
import { ${project.name} } from "${packageName(project)}";

const db = new PGlite({ extensions: { ${project.name} } });
await db.exec("CREATE EXTENSION ${project.name}");
\`\`\`
`;
