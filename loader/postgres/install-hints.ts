import { findOnPath } from "../system/programs.ts";

export type Need = "compiler" | "server" | "headers";

const MANAGERS: Record<string, (major: string) => Record<Need, string>> = {
  "apt-get": (major) => ({
    compiler: "sudo apt-get install gcc make libc6-dev",
    server: `sudo apt-get install postgresql${major && `-${major}`}`,
    headers: `sudo apt-get install postgresql-server-dev-${major || "all"}`,
  }),
  dnf: (major) => ({
    compiler: "sudo dnf install gcc make redhat-rpm-config",
    server: `sudo dnf install postgresql${major}-server`,
    headers: `sudo dnf install postgresql${major}-devel (Fedora's own: postgresql-server-devel)`,
  }),
  zypper: (major) => ({
    compiler: "sudo zypper install gcc make",
    server: `sudo zypper install postgresql${major}-server`,
    headers: `sudo zypper install postgresql${major}-server-devel`,
  }),
  apk: (major) => ({
    compiler: "sudo apk add build-base",
    server: `sudo apk add postgresql${major}`,
    headers: `sudo apk add postgresql${major}-dev`,
  }),
  pacman: () => ({
    compiler: "sudo pacman -S base-devel",
    server: "sudo pacman -S postgresql",
    headers: "sudo pacman -S postgresql",
  }),
  brew: (major) => ({
    compiler: "xcode-select --install",
    server: `brew install postgresql@${major || 18}`,
    headers: `brew install postgresql@${major || 18}`,
  }),
};

/** The command that installs something with this machine's package manager. */
export function installCommand(need: Need, major?: number): string {
  const manager = Object.keys(MANAGERS).find(findOnPath);
  if (manager) return MANAGERS[manager](String(major ?? ""))[need];
  const what = { compiler: "a C compiler and make", server: "server", headers: "server headers" };
  return `(install ${need === "compiler" ? "" : "PostgreSQL's "}${what[need]} from your system's packages)`;
}
