import { createHash } from "node:crypto";
import { chmodSync, cpSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import type { Build } from "../compile/build.ts";
import type { Project } from "../project.ts";
import { remove } from "../system/cleanup.ts";
import { listFiles, writeTree } from "../system/files.ts";
import { run } from "../system/programs.ts";
import { progress, UserError } from "../system/report.ts";
import { notices } from "./output.ts";
import type { TargetBuild } from "./targets.ts";

/** Writes the .deb into `out`, from a root-relative tree. */
export async function createDeb(built: TargetBuild, tree: string, out: string): Promise<void> {
  const { project, installation, architecture } = built;
  const server = `postgresql-${installation.major}`;
  const name = `${server}-${project.name.replaceAll("_", "-")}`;
  // To Debian, a tilde marks a version that comes before its release.
  const version = project.version.replace("-", "~");
  const maintainer = maintainerOf(project);

  const root = join(out, "deb");
  cpSync(tree, root, { recursive: true });
  for (const path of listFiles(root)) chmodSync(join(root, path), 0o644);
  const date = new Date().toUTCString().replace("GMT", "+0000");
  const changelog = `${name} (${version}) unstable; urgency=medium

  * Release ${project.version}.

 -- ${maintainer}  ${date}
`;
  writeTree(join(root, "usr/share/doc", name), {
    copyright: notices(project, ["LICENSE"]).LICENSE ?? `License: ${project.license}\n`,
    "changelog.gz": gzipSync(changelog, { level: 9 }),
  });

  const paths = listFiles(root);
  const size = paths.reduce((sum, path) => sum + statSync(join(root, path)).size, 0);
  const forCompanions = (built.companions ?? []).flatMap(packagesOf);
  const control = {
    Package: name,
    Version: version,
    Architecture: architecture,
    Maintainer: maintainer,
    "Installed-Size": Math.ceil(size / 1024),
    Depends: [`${server} (>= ${oldestServerFor(built)})`, "libc6", ...packagesOf(built)].join(", "),
    ...(forCompanions.length > 0 && { Recommends: forCompanions.join(", ") }),
    Section: "database",
    Priority: "optional",
    Description: describe(built),
  };
  const md5 = (path: string): string =>
    createHash("md5")
      .update(readFileSync(join(root, path)))
      .digest("hex");
  writeTree(join(root, "DEBIAN"), {
    control: Object.entries(control)
      .map(([field, value]) => `${field}: ${value}\n`)
      .join(""),
    md5sums: paths.map((path) => `${md5(path)}  ${path}\n`).join(""),
  });
  const file = join(out, `${name}_${version}_${architecture}.deb`);
  await run("dpkg-deb", ["--root-owner-group", "--build", root, file]);
  remove(root);
}

/** A minor release can add symbols that its headers then use, so an older server may lack one. */
function oldestServerFor({ headers }: Build): string {
  const config = readFileSync(join(headers, "pg_config.h"), "utf8");
  const [, major, minor] = /^#define PG_VERSION_NUM (\d\d)(\d+)$/m.exec(config)!.map(Number);
  // Debian's versions of a beta, such as 19~beta1, come after 19~ and before 19.0.
  return minor === 0 ? `${major}~` : `${major}.${minor}`;
}

const packagesOf = ({ project }: Build): string[] => project.libraries.map(({ debian }) => debian);

/** The maintainer, from DEBEMAIL and DEBFULLNAME as in Debian's tools, or else the author. */
function maintainerOf({ author }: Project): string {
  const { DEBEMAIL: address = "", DEBFULLNAME: fullName } = process.env;
  const name = fullName || author.replace(/ ?[<(].*/, "");
  const maintainer = !address ? author : address.includes("<") ? address : `${name} <${address}>`;
  if (/\p{Cc}/u.test(maintainer)) {
    throw new UserError("DEBEMAIL and DEBFULLNAME must each be one line of text.");
  }
  if (!maintainer.includes("@")) progress("The .deb's maintainer has no address. Set DEBEMAIL.");
  return maintainer;
}

/** The Description field: a short line, and then a paragraph whose lines start with a space. */
function describe({ project, installation }: TargetBuild): string {
  const lines = project.description.match(/\S.{0,77}(?= |$)|\S+/g) ?? [];
  return [
    `extension ${project.name} for PostgreSQL ${installation.major}`,
    ...lines,
    ".",
    `In each database, run: CREATE EXTENSION ${project.name};`,
  ].join("\n ");
}
