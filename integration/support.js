import { readFileSync } from "node:fs";
import { join } from "node:path";
import { project } from "../test/support/database.ts";

/** The code blocks of one language under a heading of the manual. */
export function blocksOf(page, heading, language) {
  const sections = readFileSync(join(project.root, page), "utf8").split(/^#+ (?=[A-Z`]|pgjwt)/m);
  const section = sections.find((each) => each.startsWith(heading));
  return [...section.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(
    ([, code]) => code,
  );
}

export const IN_OWN_SCHEMA = blocksOf("docs/row-level-security.md", "Set up", "sql")[0];

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error("it did not fail")),
    (error) => error,
  );
