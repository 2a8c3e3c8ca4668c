// Python, Java and their libraries, which are fetched into the build cache on first use.

import { delimiter, dirname, join } from "node:path";
import { fromCondaForge, micromamba } from "../../shared/conda.ts";
import { cacheFolder } from "../../../loader/project.ts";
import { hasApt, unpackPackages } from "../../../loader/system/apt.ts";
import { findOnPath } from "../../../loader/system/programs.ts";
import { once } from "../../support/database.ts";

const PYTHON_PACKAGES = [
  "python=3.13",
  "psycopg=3",
  "psycopg-pool=3",
  "psycopg2=2",
  "sqlalchemy=2",
  "django=6",
];
const DEBIAN_PACKAGES = ["libpostgresql-jdbc-java", "libhikaricp-java", "libslf4j-java"];
const JARS = ["postgresql.jar", "HikariCP.jar", "slf4j-api.jar", "slf4j-nop.jar"];

const javac = findOnPath("javac");

/** Each names the tool that this machine lacks for a runtime, if there is one. */
export const lackForPython = micromamba ? undefined : "micromamba";
export const lackForJava = hasApt() ? (javac ? undefined : lackForPython) : "apt";

export const python = once(() => fromCondaForge("python", PYTHON_PACKAGES));

export const java = once(async () =>
  javac ? join(dirname(javac), "java") : fromCondaForge("java", ["openjdk=21"]),
);

export const classPath = once(async () => {
  const root = join(cacheFolder(), "jdbc");
  await unpackPackages(root, { packages: DEBIAN_PACKAGES });
  return JARS.map((jar) => join(root, "usr/share/java", jar)).join(delimiter);
});
