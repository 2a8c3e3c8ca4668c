// The AssemblyScript layers, instantiated in Node.

import { existsSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { withLock } from "../../loader/system/lock.ts";
import { fingerprint, readTree, writeTree } from "../../loader/system/files.ts";
import { once, project } from "./database.ts";
import { emulatedLanes, emulatedQuads } from "./emulated-registers.ts";

const MUTANT = Number(process.env.PGJWT_WASM_MUTANT);

/** All that a test's module is made from. */
const FOLDERS = ["assembly", "kernels", "loader/compile", "sdk/assembly", "test/support/assembly"];
const FILES = ["asconfig.json", "package.json", "test/support/guest.ts"];

const sourceFingerprint = once(() => {
  const trees = FOLDERS.flatMap((name) => Object.entries(readTree(join(project.root, name), name)));
  return fingerprint(
    ...trees.filter(([path]) => !path.startsWith("assembly/generated/")).flat(),
    ...FILES.map((name) => readFileSync(join(project.root, name))),
  );
});

async function compileWithRuntime(path) {
  // Loading the compiler takes half a second, which a run with nothing to compile is spared.
  const { compile, Sources } = await import("../../loader/compile/3-wasm/compiler.ts");
  const { runtimePrelude } = await import("../../loader/compile/2-glue/glue.ts");
  const sources = await Sources.of(project);
  sources.generated["entry.ts"] = `${runtimePrelude(sources)}\nexport * from "./${path}";`;
  // These tests are not the proof, and need not wait for its exports to compile.
  sources.generated["assembly/generated/proved.ts"] = "";
  return { "module.wasm": await compile(sources, "entry.ts"), "constants.bin": sources.constants };
}

function cachedModule(path) {
  const folder = join(project.buildDirectory, "test-modules", basename(path));
  const read = (name) => readFileSync(join(folder, name));
  return withLock(folder, async () => {
    if (!existsSync(join(folder, "stamp")) || String(read("stamp")) !== sourceFingerprint())
      writeTree(folder, { ...(await compileWithRuntime(path)), stamp: sourceFingerprint() });
    return {
      module: new WebAssembly.Module(read("module.wasm")),
      constants: read("constants.bin"),
    };
  });
}

const modules = once(async () => ({
  sums: await cachedModule("test/support/assembly/wide-sums"),
  internals: await cachedModule("test/support/assembly/internals"),
}));

function unexpected() {
  throw new Error("the test gave no such import");
}

/** Gives `call(name, ...args)`, which copies byte arrays in, and `bytes`, which also copies out. */
export async function newGuest(imports = {}) {
  const { sums, internals } = await modules();
  const text = (start, length) => Buffer.from(exports.memory.buffer, start, length).toString();
  const host = {
    poll() {},
    mutant: (id) => id === MUTANT,
    has_lanes: () => false,
    has_quads: () => false,
    constants: (target, offset, length) =>
      new Uint8Array(exports.memory.buffer).set(
        internals.constants.subarray(offset, offset + length),
        target,
      ),
    discard() {},
    opaque: (value) => value,
    disclose: (_reason, value) => value,
    recode: () => -2,
    report(_severity, _sqlstate, message, messageLength, detail, detailLength) {
      throw new Error(`${text(message, messageLength)} ${text(detail, detailLength)}`);
    },
  };
  const wide = new WebAssembly.Instance(sums.module, { host }).exports;
  const unused = Object.fromEntries(
    WebAssembly.Module.imports(internals.module).map(({ name }) => [name, unexpected]),
  );
  let sumCount = 0;
  const clear = (sum) => (sumCount++, wide.clear(sum));
  const { exports } = new WebAssembly.Instance(internals.module, {
    host: { ...unused, ...wide, clear, ...host, ...imports },
  });
  exports.initialize();
  exports.begin();

  const view = (address) => {
    const [start, length] = new Uint32Array(exports.memory.buffer, address, 2);
    return Buffer.from(exports.memory.buffer, start, length);
  };
  const copyIn = (value) => {
    if (!(value instanceof Uint8Array)) return value;
    const address = exports.allocate(value.length);
    view(address).set(value);
    return address;
  };
  const call = (name, ...args) => {
    exports.finish();
    return exports[name](...args.map(copyIn));
  };
  const bytes = (...args) => {
    const address = call(...args);
    return address === 0 ? null : Buffer.from(view(address));
  };
  return { call, bytes, memory: () => Buffer.from(exports.memory.buffer), sums: () => sumCount };
}

export const guest = once(newGuest);

/** One that runs as on a processor with IFMA and the SHA instructions. */
export const guestWithRegisters = once(async () => {
  const memory = () => instance.memory();
  const instance = await newGuest({ ...emulatedLanes(memory), ...emulatedQuads(memory) });
  return instance;
});
