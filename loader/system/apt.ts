// Unpacks Debian packages into a folder. apt checks their signatures, but works on private lists,
// so this needs no root and changes nothing on the system.

import { existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { tmpdir, userInfo } from "node:os";
import { dirname, join } from "node:path";
import { temporaryDirectory } from "./cleanup.ts";
import { findOnPath, run } from "./programs.ts";
import { step, UserError } from "./report.ts";

export interface PackageRequest {
  /** Packages to fetch without their dependencies. "a=1|a" takes the first choice that exists. */
  packages?: string[];
  /** Packages to fetch with their dependencies. */
  withDependencies?: string[];
  /** Debian releases other than this machine's. */
  suites?: string[];
  /** Packages built from this source package are preferred, whichever of `suites` has them. */
  preferredSource?: string;
  /** A Debian architecture other than this machine's. */
  architecture?: string;
  /** Adjusts the unpacked tree before it is moved into place. */
  finish?: (folder: string) => Promise<void>;
}

export function hasApt(): boolean {
  return findOnPath("apt-get") !== undefined && findOnPath("dpkg-deb") !== undefined;
}

/** Does nothing if `target` exists. Otherwise `target` appears complete, or not at all. */
export async function unpackPackages(target: string, request: PackageRequest): Promise<void> {
  if (existsSync(target)) return;
  const { packages = [], withDependencies = [] } = request;
  const names = [...withDependencies, ...packages].map((name) => name.split("|").at(-1)).join(", ");
  if (!hasApt()) throw new UserError(`This needs apt, to fetch ${names}.`);

  await step(`Fetching ${names} into ${target}`, async () => {
    const state = temporaryDirectory(join(tmpdir(), "pgjwt-wasm-apt-"));
    const archives = join(state.path, "archives");
    const options = await privateOptions(state.path, request);
    const apt = (...args: string[]): Promise<string> =>
      run("apt-get", [...options, ...args], { cwd: archives });

    // One unreachable third-party source must not hide packages that the others have.
    const updateFailure = await apt("update").then(
      () => "",
      (error: Error) => `\n${error.message}`,
    );
    try {
      for (const name of packages) await downloadFirst(apt, name.split("|"));
      if (withDependencies.length > 0) {
        await apt(
          "install",
          "--download-only",
          "--no-install-recommends",
          "-y",
          ...withDependencies,
        );
      }
    } catch (error) {
      throw new UserError(`Could not fetch ${names}. ${(error as Error).message}${updateFailure}`);
    }

    mkdirSync(dirname(target), { recursive: true });
    const staging = temporaryDirectory(`${target}.partial-`);
    const root = join(staging.path, "root");
    mkdirSync(root);
    for (const file of readdirSync(archives).filter((name) => name.endsWith(".deb"))) {
      await run("dpkg-deb", ["--extract", join(archives, file), root]);
    }
    await request.finish?.(root);
    // Another command may have fetched the same in the meantime.
    if (!existsSync(target)) renameSync(root, target);
    staging.cleanup.run();
    state.cleanup.run();
  });
}

async function downloadFirst(
  apt: (...args: string[]) => Promise<string>,
  [name, ...fallbacks]: string[],
): Promise<void> {
  try {
    await apt("download", name);
  } catch (error) {
    if (fallbacks.length === 0) throw error;
    await downloadFirst(apt, fallbacks);
  }
}

async function privateOptions(state: string, request: PackageRequest): Promise<string[]> {
  mkdirSync(join(state, "lists/partial"), { recursive: true });
  mkdirSync(join(state, "archives/partial"), { recursive: true });
  const settings: Record<string, string> = {
    "Dir::State::lists": join(state, "lists"),
    "Dir::Cache": state,
    "Dir::Cache::archives": join(state, "archives"),
    "Debug::NoLocking": "true",
    "APT::Sandbox::User": userInfo().username,
    "Acquire::Languages": "none",
  };
  if (request.suites || request.architecture) {
    // An empty status file: this machine's packages cannot serve another release or architecture.
    settings["Dir::State::status"] = join(state, "status");
    writeFileSync(join(state, "status"), "");
  }
  if (request.architecture) {
    settings["APT::Architecture"] = settings["APT::Architectures::"] = request.architecture;
  }
  if (request.suites) {
    settings["Dir::Etc::sourcelist"] = join(state, "sources.list");
    settings["Dir::Etc::sourceparts"] = "-";
    const keyring = "signed-by=/usr/share/keyrings/debian-archive-keyring.gpg";
    const mirror = await debianMirror();
    const sources = request.suites.map((suite) => `deb [${keyring}] ${mirror} ${suite} main\n`);
    writeFileSync(join(state, "sources.list"), sources.join(""));
  }
  if (request.preferredSource) {
    settings["Dir::Etc::preferences"] = join(state, "preferences");
    const pin = `Package: src:${request.preferredSource}\nPin: version *\nPin-Priority: 990\n`;
    writeFileSync(join(state, "preferences"), pin);
  }
  return Object.entries(settings).flatMap(([name, value]) => ["-o", `${name}=${value}`]);
}

async function debianMirror(): Promise<string> {
  const sources = await run("apt-get", ["update", "--print-uris"]);
  const mirror = /^'(\S+\/debian)\/dists\//m.exec(sources)?.[1];
  if (!mirror) throw new UserError("This needs a Debian mirror among the machine's apt sources.");
  return mirror;
}
