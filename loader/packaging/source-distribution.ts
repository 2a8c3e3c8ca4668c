// What PGXN calls a distribution: it installs with `make && make install`.

import { join } from "node:path";
import type { Build } from "../compile/build.ts";
import { installScriptName } from "../compile/5-sql/extension-files.ts";
import { OLDEST_MAJOR } from "../postgres/installation.ts";
import type { Project } from "../project.ts";
import { type FileTree, readTree } from "../system/files.ts";
import { notices } from "./output.ts";

/** PGXN's names for licences, by SPDX's. */
const LICENCES: Record<string, string> = {
  MIT: "mit",
  PostgreSQL: "postgresql",
  "Apache-2.0": "apache_2_0",
  "BSD-3-Clause": "bsd",
};

/** Each companion has a folder with a Makefile of its own. */
export function sourceDistribution({ project, sources, companions = [] }: Build): FileTree {
  const companionFiles = companions.flatMap((companion) =>
    Object.entries(companion.sources).map(([path, contents]) => [
      `${companion.project.name}/${path}`,
      contents,
    ]),
  );
  const regress = readTree(join(project.root, "test/regress"), "regress");
  const create = `CREATE EXTENSION "${project.name}";\n`;
  return {
    ...sources,
    ...(Object.fromEntries(companionFiles) as FileTree),
    ...notices(project, ["README.md", "LICENSE"]),
    ...readTree(join(project.root, "docs"), "docs"),
    ...(Object.keys(regress).length > 0
      ? regress
      : { "regress/sql/create.sql": create, "regress/expected/create.out": create }),
    "META.json": `${JSON.stringify(metadata(project), null, 2)}\n`,
  };
}

function metadata(project: Project): object {
  const { name, version, description } = project;
  return {
    name,
    abstract: description,
    version,
    maintainer: project.author,
    license: LICENCES[project.license] ?? "unknown",
    provides: { [name]: { abstract: description, file: installScriptName(project), version } },
    prereqs: { runtime: { requires: { PostgreSQL: `${OLDEST_MAJOR}.0.0` } } },
    "meta-spec": { version: "1.0.0" },
  };
}
