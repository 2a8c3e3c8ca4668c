import { cpSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { remove } from "../system/cleanup.ts";
import { writeTree } from "../system/files.ts";
import { run } from "../system/programs.ts";
import type { TargetBuild } from "./targets.ts";

/** Writes the .deb into `out`, from a root-relative tree. */
export async function createDeb(built: TargetBuild, tree: string, out: string): Promise<void> {
  const { project, installation, architecture } = built;
  const server = `postgresql-${installation.major}`;
  const name = `${server}-${project.name.replaceAll("_", "-")}`;
  // To Debian, a tilde marks a version that comes before its release.
  const version = project.version.replace("-", "~");
  const control = {
    Package: name,
    Version: version,
    Architecture: architecture,
    Maintainer: project.author,
    Depends: `${server}, libc6`,
    Section: "database",
    Priority: "optional",
    Description: project.description,
  };

  const root = join(out, "deb");
  cpSync(tree, root, { recursive: true });
  const fields = Object.entries(control).map(([field, value]) => `${field}: ${value}\n`);
  writeTree(root, { "DEBIAN/control": fields.join("") });
  const licence = join(project.root, "LICENSE");
  if (existsSync(licence)) {
    writeTree(root, { [`usr/share/doc/${name}/copyright`]: readFileSync(licence) });
  }
  const file = join(out, `${name}_${version}_${architecture}.deb`);
  await run("dpkg-deb", ["--root-owner-group", "--build", root, file]);
  remove(root);
}
