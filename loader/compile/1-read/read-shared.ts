// Values that the host keeps as JSON: for all the server's processes, or for one transaction.

import type * as as from "assemblyscript";
import { annotationOf, wholeNumberUpTo } from "./annotations.ts";
import { hasJsonForm, type SharedValue, type TransactionState } from "./declarations.ts";
import type { TypeReader } from "./read-types.ts";
import { errorAt } from "./syntax.ts";

/**
 * The limits are low because a look-up scans every key's hash, and copies the value under a lock.
 */
const RULES = { entries: wholeNumberUpTo(10_000), bytes: wholeNumberUpTo(65_536) };
const MAX_MIB = 64;
const JSON_TYPES =
  "only numbers, booleans, strings, Jsonb, enums, arrays of these, and classes whose fields are public and are these";

export function readShared(element: as.DeclaredElement, types: TypeReader): SharedValue {
  const { declaration, parent, name } = element;
  const fail = (problem: string): Error => errorAt(declaration.name, problem);
  const { entries, bytes = 256 } =
    annotationOf(declaration)!.options<Record<keyof typeof RULES, number>>(RULES);
  const map = types.constructionOf(element, "sdk/shared/SharedMap");
  const made = map ?? types.constructionOf(element, "sdk/shared/Shared");
  const stated = made?.typeArguments!.map((node) => types.read({ node, context: parent })) ?? [];
  if (stated.length !== (map ? 2 : 1))
    throw fail("write it as in: const a = new Shared<i32>(0), or new SharedMap<string, i32>(0).");
  if (!stated.every(hasJsonForm)) throw fail(`${JSON_TYPES} can be shared.`);
  if (Boolean(map) !== Boolean(entries))
    throw fail('a SharedMap needs the option "entries", and a Shared has none.');
  if ((entries ?? 1) * bytes > MAX_MIB << 20)
    throw fail(`entries times bytes is over ${MAX_MIB} MiB.`);
  const [value, key] = stated.reverse();
  const constant = { file: declaration.range.source.normalizedPath, name };
  return { constant, key, value, entries: entries ?? 1, bytes };
}

export function readTransactionState(
  element: as.DeclaredElement,
  types: TypeReader,
): TransactionState {
  const { declaration, parent, name } = element;
  const fail = (problem: string): Error => errorAt(declaration.name, problem);
  annotationOf(declaration)!.options({});
  const made = types.constructionOf(element, "sdk/transaction-state/TransactionState");
  if (!made) throw fail("write it as in: const a = new TransactionState<i32>(0).");
  const value = types.read({ node: made.typeArguments![0], context: parent });
  if (!hasJsonForm(value)) throw fail(`${JSON_TYPES} can be a transaction's state.`);
  return { constant: { file: declaration.range.source.normalizedPath, name }, value };
}
