// Runs `npm ci` in a checkout whose node_modules is missing or behind. It can import no package.
// An installed copy has no lock file, so there it does nothing.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

export function installDependencies(root) {
  const packagesIn = (lockFile) => {
    const url = new URL(lockFile, root);
    return existsSync(url) ? JSON.parse(readFileSync(url, "utf8")).packages : {};
  };
  const installed = packagesIn("node_modules/.package-lock.json");
  const isBehind = Object.entries(packagesIn("package-lock.json")).some(
    ([path, { version, optional }]) => path && !optional && installed[path]?.version !== version,
  );
  if (!isBehind) return;
  console.error("Installing the npm dependencies...");
  const args = ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"];
  const options = { cwd: fileURLToPath(root), stdio: ["ignore", process.stderr, process.stderr] };
  // Under `npm pack --dry-run` or `npm install --global`, npm would inherit that flag.
  const flags = ["--dry-run=false", "--global=false"];
  if (spawnSync("npm", [...args, ...flags], options).status !== 0) process.exit(1);
}

installDependencies(new URL("../", import.meta.url));
