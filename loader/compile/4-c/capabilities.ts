// Finds which files of sdk/c/ a module needs, from the symbols that its generated C mentions.

const QUERIES = /\bw2c_host_(query|fetch_from_cursor|close_cursor)\b/;
const ROWS = /&host_any_row\b|\bw2c_host_((make|release)_row|[gs]et_column|row_fact)\b/;
const WORKERS = /\bhost_register_(workers|launcher)\b/;

const either = (...patterns: RegExp[]): RegExp =>
  new RegExp(patterns.map(({ source }) => source).join("|"));

/** For each file, the symbols whose use means that the file must be linked. */
const PROVIDERS: Record<string, RegExp> = {
  "aggregates.c": /\bhost_add_to_aggregate\b/,
  "arithmetic.c": /\bw2c_host_calculate\b/,
  "attempts.c": /\bw2c_host_attempt\b/,
  "binary_forms.c": /&host_(oid|date|time|interval|message)\b|\bw2c_host_calculate\b/,
  "caught_errors.c": either(QUERIES, /\bw2c_host_(attempt|rethrow)\b/),
  "clock_and_random.c": /\bw2c_host_(read_clock|fill_random)\b/,
  "counters.c": /\bw2c_host_(find|change)_counter\b/,
  "cursors.c": QUERIES,
  "handles.c": /\bhost_drop_function\b/,
  "hooks.c": /\bhost_install_hooks\b/,
  "launcher.c": /\bhost_register_launcher\b/,
  "members.c": either(QUERIES, WORKERS),
  "modifiers.c": /&host_modified\b/,
  "plans.c": QUERIES,
  "queries.c": QUERIES,
  "reading.c": QUERIES,
  "row_columns.c": ROWS,
  "row_handles.c": ROWS,
  "row_values.c": ROWS,
  "rows.c": QUERIES,
  "settings.c": /\b(host_define_settings|w2c_host_read_setting)\b/,
  "shared.c": /\bw2c_host_(read|list|swap)_shared\b/,
  "streams.c": /\bhost_call_for_stream\b/,
  "text_forms.c": either(ROWS, /&host_((any_)?text_form|enum(_or_integer)?|base_type)\b/),
  "transaction_state.c": /\bw2c_host_(read|write)_transaction_state\b/,
  "triggers.c": either(ROWS, /\b(host_call_trigger|w2c_host_trigger_fact)\b/),
  "workers.c": WORKERS,
};

/**
 * Files that even plain functions may need. They work without those in PROVIDERS, and in PGlite.
 */
const PLAIN_PROVIDERS: Record<string, RegExp> = {
  "numbers.c": /\bhost_call_with_numbers\b/,
  "parts.c": /\bhost_put_parts\b/,
  "ranges.c": /&host_range\b/,
};

const SHARED = [
  "capabilities.h",
  "constraints.c",
  "imports.c",
  "interrupts.c",
  "nesting.c",
  "parts.c",
];

export const isPlain = (file: string): boolean => file === "plain.h" || file in PLAIN_PROVIDERS;

export function capabilityFiles(generatedC: string, hasAliases: boolean): string[] {
  const named = (providers: Record<string, RegExp>): string[] =>
    Object.keys(providers).filter((file) => providers[file].test(generatedC));
  const beyondPlain = named(PROVIDERS);
  const shared = beyondPlain.length > 0 || hasAliases ? SHARED : [];
  const files = new Set([...shared, ...beyondPlain, ...named(PLAIN_PROVIDERS)]);
  return files.size > 0 ? ["plain.h", ...files] : [];
}
