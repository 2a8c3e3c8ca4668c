// Finds which files of sdk/c/ a module needs, from the symbols that its generated C mentions.

const QUERIES = /\bw2c_host_(query|fetch_from_cursor|close_cursor)\b/;
const WORKERS = /\bhost_register_(workers|launcher)\b/;

/** For each file, the symbols whose use means that the file must be linked. */
const PROVIDERS: Record<string, RegExp> = {
  "aggregates.c": /\bhost_add_to_aggregate\b/,
  "arithmetic.c": /\bw2c_host_calculate\b/,
  "attempts.c": /\bw2c_host_attempt\b/,
  "binary_forms.c": /&host_(oid|date|time|interval|message)\b|\bw2c_host_calculate\b/,
  "counters.c": /\bw2c_host_(find|change)_counter\b/,
  "cursors.c": QUERIES,
  "handles.c": /\bhost_drop_function\b/,
  "hooks.c": /\bhost_install_hooks\b/,
  "launcher.c": /\bhost_register_launcher\b/,
  "members.c": new RegExp(`${QUERIES.source}|${WORKERS.source}`),
  "plans.c": QUERIES,
  "queries.c": QUERIES,
  "reading.c": QUERIES,
  "rows.c": QUERIES,
  "settings.c": /\b(host_define_settings|w2c_host_read_setting)\b/,
  "shared.c": /\bw2c_host_(read|list|swap)_shared\b/,
  "streams.c": /\bhost_call_for_stream\b/,
  "text_forms.c": /&host_((any_)?text_form|enum(_or_integer)?|base_type)\b/,
  "triggers.c": /\b(host_call_trigger|w2c_host_trigger_\w+)\b/,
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
