// The C that defines a module's settings, hooks and workers when its library is loaded.

import { cList, cString } from "./c-types.ts";
import {
  type Declarations,
  MOMENTS,
  numberEntries,
  type Setting,
  type Worker,
} from "../1-read/declarations.ts";
import { MAX_INTEGER, UNITS } from "../1-read/read-settings.ts";

const CONTEXTS = { user: "PGC_USERSET", superuser: "PGC_SUSET", reload: "PGC_SIGHUP" };

interface Table {
  type: string;
  name: string;
  start: string;
  rows: unknown[][];
}

/** A module with no settings, hooks or workers gets no _PG_init, so its own C may define one. */
export function startUp(module: Declarations, extension: string): string {
  const { settings, hooks, workers } = module;
  const { numbers } = numberEntries(module);
  const address = (setting: Setting): string => `&settings[${settings.indexOf(setting)}]`;
  const workerTable = (name: string, isListed: (worker: Worker) => boolean): Table => ({
    type: "const WasmWorker",
    name,
    start: `host_register_${name}`,
    rows: workers
      .filter(isListed)
      .map((worker) => [cString(worker.sqlName), ...worker.settings.map(address)]),
  });
  const tables: Table[] = [
    {
      type: "WasmSetting",
      name: "settings",
      start: "host_define_settings",
      rows: settings.map((setting) => describe(setting, extension)),
    },
    {
      type: "const WasmHook",
      name: "hooks",
      start: "host_install_hooks",
      rows: hooks.map((hook) => [Object.keys(MOMENTS).indexOf(hook.moment), numbers.get(hook)]),
    },
    workerTable("workers", (worker) => !worker.isInEveryDatabase),
    workerTable("launcher", (worker) => worker.isInEveryDatabase),
  ].filter(({ rows }) => rows.length > 0);
  if (tables.length === 0) return "";

  return [
    ...tables.map(
      ({ type, name, rows }) =>
        `static ${type} ${name}[] = {\n${rows.map((row) => `    {${row.join(", ")}},\n`).join("")}};\n`,
    ),
    "__attribute__((weak)) void project_on_load(void) {}\n",
    "extern PGDLLEXPORT void _PG_init(void);\nvoid _PG_init(void) {",
    ...tables.map(({ name, start }) => `  ${start}(${name}, lengthof(${name}));`),
    "  project_on_load();\n}\n",
  ].join("\n");
}

function describe(setting: Setting, extension: string): (string | number)[] {
  const { kind, initial, labels, unit } = setting;
  const greatest = kind === "real" ? Number.MAX_VALUE : MAX_INTEGER;
  const { min = kind === "real" ? -greatest : -greatest - 1, max = greatest } = setting;
  const choices = labels
    ? [...labels.map((label, index) => `{${cString(label)}, ${index}}`), "{NULL}"]
    : [];
  return [
    `SETTING_${kind.toUpperCase()}`,
    cString(`${extension}.${setting.name}`),
    cString(setting.description),
    CONTEXTS[setting.changedBy],
    unit ? UNITS[unit] : 0,
    kind === "string" ? cString(String(initial)) : "NULL",
    ...[kind === "string" ? 0 : Number(initial), min, max].map((number) => number.toExponential()),
    cList("const struct config_enum_entry", choices),
  ];
}
