// An OCI image archive with nothing but the extension, laid out as CloudNativePG mounts it.

import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { installFiles } from "../postgres/install.ts";
import { remove } from "../system/cleanup.ts";
import { type FileTree, writeTree } from "../system/files.ts";
import { archive, notices } from "./output.ts";
import type { TargetBuild } from "./targets.ts";

/** The first version of PostgreSQL that has extension_control_path. */
export const OLDEST_MAJOR_FOR_IMAGES = 18;

const MEDIA_TYPE = "application/vnd.oci.image";

const sha256 = (bytes: Uint8Array): string => createHash("sha256").update(bytes).digest("hex");
const json = (value: object): Buffer => Buffer.from(JSON.stringify(value));

export async function createImage(built: TargetBuild, file: string): Promise<void> {
  const { project, installation, architecture } = built;
  const scratch = `${file}.parts`;
  const layer = await createLayer(built, scratch);

  const blobs: FileTree = {};
  const addBlob = (type: string, bytes: Uint8Array): object => {
    const hash = sha256(bytes);
    blobs[`blobs/sha256/${hash}`] = bytes;
    return { mediaType: `${MEDIA_TYPE}.${type}`, digest: `sha256:${hash}`, size: bytes.length };
  };
  const platform = { architecture, os: "linux" };
  const labels = {
    "org.opencontainers.image.title": project.name,
    "org.opencontainers.image.description": project.description,
    "org.opencontainers.image.version": project.version,
    "org.opencontainers.image.licenses": project.license,
  };
  const config = {
    ...platform,
    config: { Labels: labels },
    rootfs: { type: "layers", diff_ids: [`sha256:${sha256(layer)}`] },
  };
  const manifest = {
    schemaVersion: 2,
    mediaType: `${MEDIA_TYPE}.manifest.v1+json`,
    config: addBlob("config.v1+json", json(config)),
    layers: [addBlob("layer.v1.tar+gzip", gzipSync(layer))],
    annotations: labels,
  };
  const tagged = {
    ...addBlob("manifest.v1+json", json(manifest)),
    platform,
    annotations: {
      "org.opencontainers.image.ref.name": `${project.version}-${installation.major}`,
    },
  };

  const layout = join(scratch, "layout");
  writeTree(layout, {
    ...blobs,
    "oci-layout": json({ imageLayoutVersion: "1.0.0" }),
    "index.json": json({
      schemaVersion: 2,
      mediaType: `${MEDIA_TYPE}.index.v1+json`,
      manifests: [tagged],
    }),
  });
  await archive(file, layout, readdirSync(layout));
  remove(scratch);
}

async function createLayer(built: TargetBuild, scratch: string): Promise<Buffer> {
  const root = join(scratch, "root");
  installFiles(built, { pkglibdir: join(root, "lib"), sharedir: join(root, "share") });
  writeTree(join(root, "licenses", built.project.name), notices(built.project, ["LICENSE"]));
  await archive(join(scratch, "layer.tar"), root, readdirSync(root));
  return readFileSync(join(scratch, "layer.tar"));
}
