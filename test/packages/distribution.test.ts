// The .deb and the image, before the tools that distributions and container hosts judge them by.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { provideLibcurl } from "../../command/sync-build.ts";
import { Cluster } from "../../loader/postgres/cluster.ts";
import { fetchServer } from "../../loader/postgres/fetch-server.ts";
import { listFiles } from "../../loader/system/files.ts";
import { run } from "../../loader/system/programs.ts";
import { cli, scratchFolder } from "../../loader/test/support/cli.ts";
import { once, project, Session } from "../support/database.ts";
import { keyFor } from "../support/keys.ts";
import { WITH_SYNC } from "../support/sync.ts";
import { ISSUER, issuerKey, tokenFor } from "../support/tenants.ts";

const server = once(() => fetchServer("18"));

async function packageWith(variables, exitCode) {
  await provideLibcurl(await server());
  const out = scratchFolder();
  const env = { DEBEMAIL: undefined, DEBFULLNAME: undefined, ...variables };
  const args = ["package", "--out", out, "--pg-config", (await server()).pgConfig];
  const output = await cli(args, { cwd: project.root, env }, exitCode);
  const names = readdirSync(out);
  return {
    output,
    names,
    find: (end) =>
      join(
        out,
        names.find((name) => name.endsWith(end)),
      ),
  };
}

const plain = once(() => packageWith({}));

async function lintian(deb) {
  const { stdout, code } = await execa("lintian", [deb], { reject: false });
  assert.is.not(code, "ENOENT", "This needs lintian.");
  return [...stdout.matchAll(/^([EW]): \S+ (\S+)/gm)].map(([, level, tag]) => `${level} ${tag}`);
}

test("lintian's only error is the missing address, which is not made up", async () => {
  const { output, find } = await plain();
  assert.match(output, "Set DEBEMAIL");
  assert.not.match(await run("dpkg-deb", ["--field", find(".deb"), "Maintainer"]), "@");
  const errors = (await lintian(find(".deb"))).filter((finding) => finding.startsWith("E"));
  assert.equal(errors, ["E malformed-contact"]);
});

test("with DEBEMAIL it has nothing to say", async () => {
  const { find } = await packageWith({
    DEBEMAIL: "tests@pgjwt-wasm.test",
    DEBFULLNAME: "The tests",
  });
  const maintainer = await run("dpkg-deb", ["--field", find(".deb"), "Maintainer"]);
  assert.is(maintainer, "The tests <tests@pgjwt-wasm.test>");
  assert.equal(await lintian(find(".deb")), []);
});

test("DEBEMAIL cannot add a field, and a failure leaves no package", async () => {
  const { output, names } = await packageWith({ DEBEMAIL: "a@b.test\nDepends: other" }, 1);
  assert.match(output, "must each be one line");
  assert.equal(names, []);
});

test("skopeo copies the image, umoci unpacks it, and a server loads the extension from there", async () => {
  const archive = `oci-archive:${(await plain()).find(".oci.tar")}:${project.version}-18`;
  const { Os, Labels, Layers } = JSON.parse(await run("skopeo", ["inspect", archive]));
  assert.equal(
    [Os, Labels["org.opencontainers.image.version"], Layers.length],
    ["linux", project.version, 1],
  );

  const cluster = Cluster.throwaway(await server());
  cluster.prepare();
  const [image, bundle] = [`${scratchFolder()}/image:tag`, join(cluster.folder, "bundle")];
  await run("skopeo", ["--insecure-policy", "copy", archive, `oci:${image}`]);
  await run("umoci", ["unpack", "--rootless", "--image", image, bundle]);
  await run("chmod", ["a+rx", bundle]);
  const root = join(bundle, "rootfs");
  assert.equal(listFiles(root), [
    "lib/pgjwt_wasm.so",
    "lib/pgjwt_wasm_sync.so",
    "licenses/pgjwt_wasm/LICENSE",
    "share/extension/pgjwt_wasm--0.1.0--0.2.0.sql",
    "share/extension/pgjwt_wasm--0.2.0--0.3.0.sql",
    "share/extension/pgjwt_wasm--0.3.0--0.4.0.sql",
    `share/extension/pgjwt_wasm--${project.version}.sql`,
    ...["neon", "pgjwt", "pgjwt_rs", "supabase"].map(
      (name) => `share/extension/pgjwt_wasm-${name}.sql`,
    ),
    "share/extension/pgjwt_wasm.control",
    "share/extension/pgjwt_wasm_sync--0.3.0--0.4.0.sql",
    `share/extension/pgjwt_wasm_sync--${project.version}.sql`,
    "share/extension/pgjwt_wasm_sync.control",
  ]);

  await cluster.start({
    extension_control_path: `$system:${root}/share`,
    dynamic_library_path: `$libdir:${root}/lib`,
  });
  const db = await Session.open(cluster, "postgres");
  await db.rows(WITH_SYNC);
  const key = keyFor("RS256");
  assert.is((await db.verify(key.token(), key.text, "RS256")).valid, true);
  await db.rows("SELECT jwt_trust($1, $2::text, $3)", ISSUER, issuerKey.text, { audience: "app" });
  assert.is(await db.value("SELECT jwt_login($1)->>'sub'", tokenFor("ada")), "ada");
  const maps = readFileSync(`/proc/${db.client.processID}/maps`, "utf8");
  assert.match(maps, `${root}/lib/pgjwt_wasm.so`);
  cluster.dispose();
});

test.run();
