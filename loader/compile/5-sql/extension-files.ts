// The files for the server's extension folder: control files, and install and upgrade scripts.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { GENERATED_SQL, libraryFileName, libraryNameOf, type Project } from "../../project.ts";
import { type FileTree, readTree } from "../../system/files.ts";
import { UserError } from "../../system/report.ts";

export const installScriptName = ({ name, version }: Project): string => `${name}--${version}.sql`;

/** The names of the SQL scripts and control files among a build's sources. */
export const extensionScripts = (sources: FileTree): string[] =>
  Object.keys(sources).filter((name) => /^[^/]+\.(sql|control)$/.test(name));

export function extensionFiles(project: Project, generatedSql: string): FileTree {
  const { name, version, root } = project;
  const upgrades = readTree(join(root, "sql/upgrades"));
  for (const [file, script] of Object.entries(upgrades))
    refuseExtschema(project, `sql/upgrades/${file}`, Buffer.from(script).toString());
  const files: FileTree = {
    ...upgrades,
    ...readTree(join(root, "sql/scripts")),
    [`${name}.control`]: controlFile(project),
    [installScriptName(project)]: installScript(project, generatedSql),
  };
  if (!project.versionedLibrary) return files;

  // This version's own control file stays when a later release replaces the main one.
  files[`${name}--${version}.control`] =
    `module_pathname = '${controlOf(project).module_pathname}'\n`;
  for (const [file, script] of Object.entries(upgrades))
    files[file] = Buffer.concat([Buffer.from(moveToThisLibrary(project)), Buffer.from(script)]);
  return files;
}

/** Every property of the control file. One that is empty is not written. */
export function controlOf(project: Project): Record<string, string | boolean> {
  const { schema, relocatable, superuser, trusted } = project;
  return {
    // PostgreSQL reads a control file in no particular encoding.
    comment: project.description.replace(/[^ -~]/g, "?"),
    default_version: project.version,
    module_pathname: `$libdir/${libraryFileName(project)}`,
    encoding: "UTF8",
    schema,
    requires: project.requires.join(", "),
    relocatable,
    superuser,
    trusted,
  };
}

function controlFile(project: Project): string {
  const spell = (value: string | boolean): string =>
    typeof value === "string" ? `'${value.replace(/['\\]/g, "$&$&")}'` : String(value);
  return Object.entries(controlOf(project))
    .filter(([, value]) => value !== "")
    .map(([property, value]) => `${property} = ${spell(value)}\n`)
    .join("");
}

function installScript(project: Project, generated: string): string {
  const parts = project.sql.includes(GENERATED_SQL) ? project.sql : [GENERATED_SQL, ...project.sql];
  const read = (part: string): string => {
    const path = join(project.root, part);
    if (!existsSync(path))
      throw new UserError(`${path} is listed in package.json, but is missing.`);
    const script = readFileSync(path, "utf8");
    refuseExtschema(project, part, script);
    return script.trimStart();
  };
  return [
    `\\echo Use "CREATE EXTENSION ${project.name}" to load this file. \\quit\n`,
    ...parts.map((part) => (part === GENERATED_SQL ? generated : read(part))),
  ].join("\n");
}

function refuseExtschema({ relocatable }: Project, file: string, script: string): void {
  const line = script
    .split("\n")
    .findIndex((text) => text.replace(/--.*/, "").includes("@extschema@"));
  if (relocatable && line >= 0)
    throw new UserError(`${file}:${line + 1}: a relocatable extension cannot use @extschema@.`);
}

/**
 * SQL that points the extension's functions at the new version's library. A function whose symbol
 * is gone stays as it is, for the rest of the upgrade script to drop.
 */
const moveToThisLibrary = (project: Project): string => `DO $$
DECLARE
  path pg_catalog.text := pg_catalog.current_setting('search_path');
  member record;
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  FOR member IN SELECT p.oid, p.probin FROM pg_proc p
    JOIN pg_depend d ON d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e'
    JOIN pg_extension e ON e.oid = d.refobjid
    WHERE e.extname = '${project.name}' AND p.probin ~ '^[$]libdir/${libraryNameOf(project)}(-|$)'
  LOOP
    BEGIN
      EXECUTE replace(pg_get_functiondef(member.oid), quote_literal(member.probin), quote_literal('MODULE_PATHNAME'));
    EXCEPTION WHEN undefined_function THEN NULL;
    END;
  END LOOP;
  PERFORM set_config('search_path', path, true);
END $$;

`;
