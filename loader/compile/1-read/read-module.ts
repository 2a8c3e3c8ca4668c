// Finds all that is annotated in a project, through the compiler's API.

import * as as from "assemblyscript";
import { UserError } from "../../system/report.ts";
import {
  annotationOf,
  checkedName,
  FLAG,
  oneOf,
  POSITIVE,
  refuseFixedSchema,
  TEXT,
} from "./annotations.ts";
import { type Declarations, type Hook, holdsObjects, MOMENTS } from "./declarations.ts";
import type { Problems } from "./problems.ts";
import { readAggregate } from "./read-aggregates.ts";
import {
  type Export,
  FUNCTION_RULES,
  type FunctionOptions,
  loneParameter,
  readFunction,
} from "./read-functions.ts";
import { readSetting, workerFor } from "./read-settings.ts";
import { readShared, readTransactionState } from "./read-shared.ts";
import { readTest } from "./read-tests.ts";
import type { TypeReader } from "./read-types.ts";
import type { Project } from "../../project.ts";
import { refuseStrayAnnotations } from "./stray-annotations.ts";
import { errorAt, isInProject } from "./syntax.ts";
import { baseTypeFunctions } from "./type-functions.ts";

type WorkerOptions = FunctionOptions & {
  seconds: number;
  database: string;
  everyDatabase: boolean;
};

/** A declaration that has a mistake is left out, and the mistake is added to `problems`. */
export function readModule(
  program: as.Program,
  project: Project,
  types: TypeReader,
  keepsTests: boolean,
  problems: Problems,
): Declarations {
  const { entry } = project;
  const exports = exportsOf(program.filesByName.get(entry.replace(/^\.\/|\.ts$/g, ""))!);
  const module: Declarations = {
    functions: [],
    types: [],
    aggregates: [],
    hooks: [],
    settings: [],
    workers: [],
    shared: [],
    transactionStates: [],
    tests: [],
    numberedTypes: [],
  };
  const exported = new Set<as.Element>(exports.values());
  for (const element of program.elementsByName.values()) {
    if (!(element instanceof as.DeclaredElement) || !isInProject(element.declaration)) continue;
    problems.collect(() => {
      refuseConflicts(element.declaration, project);
      if (!exported.has(element) || isTest(element)) addDeclaration(module, element, types);
    });
  }
  if (!keepsTests) module.functions = module.functions.filter(({ form }) => form !== "test");
  for (const [name, prototype] of exports) {
    problems.collect(() => {
      if (!isTest(prototype)) addExport(module, { file: entry, name, prototype }, exports, types);
    });
  }
  for (const source of program.sources.filter(isInProject))
    refuseStrayAnnotations(source, problems);
  problems.collect(() => checkWhole(module, project, problems.isEmpty));
  return module;
}

function checkWhole(module: Declarations, { entry, memory }: Project, isComplete: boolean): void {
  if (isComplete && module.functions.length + module.types.length + module.hooks.length === 0) {
    throw new UserError(`${entry} exports no function marked @sql.`);
  }
  refuseRepeats(
    "the symbol of",
    module.functions.map(({ exportName }) => exportName),
  );
  refuseRepeats(
    "the setting",
    module.settings.map(({ name }) => name),
  );
  refuseRepeats(
    "the shared value",
    module.shared.map(({ constant }) => constant.name),
  );
  // The host looks the extension's types up by name alone, so two schemas cannot share a name.
  refuseRepeats(
    "the type",
    module.types.flatMap((type) =>
      "definition" in type && !("existing" in type.definition && type.definition.existing)
        ? [type.definition.sqlName]
        : [],
    ),
  );
  const workers = module.workers.map(({ sqlName }) => sqlName);
  refuseRepeats(
    "the worker's function",
    module.functions
      .filter(
        (each) =>
          each.arguments.length === 0 && each.form !== "test" && workers.includes(each.sqlName),
      )
      .map(({ sqlName }) => sqlName),
  );
  if (holdsObjects(module) && memory === "arena") {
    throw new UserError(
      'Streams and aggregates outlast a call, so they need "memory": "collected".',
    );
  }
}

const isTest = (element: as.DeclaredElement): element is as.FunctionPrototype =>
  annotationOf(element.declaration)?.name === "sqlTest";

function refuseConflicts(declaration: as.DeclarationStatement, project: Project): void {
  if (project.relocatable) refuseFixedSchema(declaration);
  if (
    project.versionedLibrary &&
    /^sql(Hook|Worker)$/.test(annotationOf(declaration)?.name ?? "")
  ) {
    throw errorAt(
      declaration.name,
      'hooks and workers belong to the whole server, so they cannot have "versionedLibrary".',
    );
  }
}

function refuseRepeats(what: string, names: string[]): void {
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw new UserError(`Two declarations make ${what} ${repeated}. Rename one.`);
}

function exportsOf(file: as.File, seen = new Set<as.File>()): Map<string, as.FunctionPrototype> {
  if (seen.has(file)) return new Map();
  seen.add(file);
  const own = [...(file.exports ?? [])].filter(
    (pair): pair is [string, as.FunctionPrototype] => pair[1] instanceof as.FunctionPrototype,
  );
  return new Map([
    ...(file.exportsStar ?? []).flatMap((star) => [...exportsOf(star, seen)]),
    ...own,
  ]);
}

function addDeclaration(
  module: Declarations,
  element: as.DeclaredElement,
  types: TypeReader,
): void {
  const annotation = annotationOf(element.declaration);
  if (!annotation) return;
  const location = element.declaration.name;
  if (element instanceof as.FunctionPrototype && annotation.name !== "sqlTest")
    throw errorAt(location, `the entry file must export ${element.name}.`);
  if (!(element.parent instanceof as.File))
    throw errorAt(location, `${element.name} cannot be in a namespace.`);

  if (element instanceof as.FunctionPrototype) {
    const [test, declared] = readTest(element, module.tests.length);
    module.tests.push(test);
    module.functions.push(declared);
  } else if (annotation.name === "sqlShared") {
    module.shared.push(readShared(element, types));
  } else if (annotation.name === "sqlTransactionState") {
    module.transactionStates.push(readTransactionState(element, types));
  } else if (annotation.name === "sqlSetting") {
    module.settings.push(readSetting(element, types));
  } else if (annotation.name === "sqlAggregate") {
    const aggregate = readAggregate(element, types);
    module.aggregates.push(aggregate);
    module.functions.push(...Object.values(aggregate.functions));
  } else {
    const type = types.readOwn(element);
    module.types.push(type);
    const functions = type.kind === "base" ? baseTypeFunctions(type.definition) : [];
    for (const { sqlName } of functions) checkedName(sqlName, location);
    module.functions.push(...functions);
  }
}

function addExport(
  module: Declarations,
  exported: Export,
  exports: Map<string, as.FunctionPrototype>,
  types: TypeReader,
): void {
  const { declaration } = exported.prototype;
  const annotation = annotationOf(declaration);
  if (annotation?.name === "sqlHook") {
    module.hooks.push(readHook(exported, types));
  } else if (annotation?.name === "sqlWorker") {
    const { seconds, database, everyDatabase, ...options } = annotation.options<WorkerOptions>({
      ...FUNCTION_RULES,
      seconds: POSITIVE,
      database: TEXT,
      everyDatabase: FLAG,
    });
    const declared = readFunction(exported, options, exports, types);
    if (!seconds || declared.arguments.length > 0 || declared.form !== "value") {
      throw errorAt(declaration.name, "a worker takes no arguments, and needs the option seconds.");
    }
    if (everyDatabase && (database || module.workers.some((each) => each.isInEveryDatabase))) {
      throw errorAt(
        declaration.name,
        "only one worker can have everyDatabase, and it names no database.",
      );
    }
    const ownDatabase = everyDatabase ? undefined : (database ?? "postgres");
    const worker = workerFor(exported.name, declared.sqlName, ownDatabase, seconds);
    module.functions.push(declared);
    module.workers.push(worker);
    module.settings.push(...worker.settings);
  } else if (annotation) {
    const options = annotation.options<FunctionOptions>(FUNCTION_RULES);
    module.functions.push(readFunction(exported, options, exports, types));
  }
}

function readHook({ file, name, prototype }: Export, types: TypeReader): Hook {
  const { declaration } = prototype;
  const rules = { on: oneOf(...Object.keys(MOMENTS)) };
  const { on: moment } = annotationOf(declaration)!.options<{ on: Hook["moment"] }>(rules);
  if (!moment) throw errorAt(declaration.name, `a hook needs the option on: ${rules.on[0]}.`);
  if (loneParameter(prototype, types) !== `sdk/events/${MOMENTS[moment]}`) {
    throw errorAt(declaration.name, `a hook on ${moment} takes one ${MOMENTS[moment]}.`);
  }
  return { moment, handler: { file, name, isExport: true } };
}
