/* Converts the guest's text between UTF-8 and the database's encoding. */
#include "host.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"

/* As in sdk/assembly/runtime/host.ts. */
enum { RECODE_IMPOSSIBLE = -1, RECODE_UNCHANGED = -2 };

#ifdef __wasm__
/* PGlite's conversions call functions that it lacks, and the statement then gives no rows. */
static char *try_conversion(char *text, int length, int from, int to) {
  ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
          errmsg("in PGlite, " EXTENSION_NAME " needs a UTF8 database for text beyond ASCII"));
}
#else
/*
 * Gives NULL for a character that cannot be converted. PostgreSQL 13 reports that only by raising
 * an error. Catching the error needs no subtransaction, because a conversion holds nothing but
 * memory.
 */
static char *try_conversion(char *text, int length, int from, int to) {
  MemoryContext context = CurrentMemoryContext;
  uint32 holdoff = InterruptHoldoffCount;
  char *volatile converted = NULL;

  PG_TRY();
  {
    converted = (char *)pg_do_encoding_conversion((unsigned char *)text, length, from, to);
  }
  PG_CATCH();
  {
    if (geterrcode() != ERRCODE_UNTRANSLATABLE_CHARACTER &&
        geterrcode() != ERRCODE_CHARACTER_NOT_IN_REPERTOIRE)
      PG_RE_THROW();
    MemoryContextSwitchTo(context);
    FlushErrorState();
    InterruptHoldoffCount = holdoff;
  }
  PG_END_TRY();
  return converted;
}
#endif

HOST_IMPORT(uint32, recode, uint32 to_database, uint32 source, uint32 length, uint32 target,
            uint32 capacity) {
  int database = GetDatabaseEncoding();
  if (database == PG_UTF8 || database == PG_SQL_ASCII) return RECODE_UNCHANGED;
  if (length == 0) return 0;

  char *text = host_bytes(source, length);
  char *converted = to_database ? try_conversion(text, length, PG_UTF8, database)
                                : try_conversion(text, length, database, PG_UTF8);
  if (converted == NULL) return RECODE_IMPOSSIBLE;
  size_t converted_length = strlen(converted);
  if (converted_length > capacity) host_trap(WASM_RT_TRAP_OOB);
  memcpy(host_bytes(target, converted_length), converted, converted_length);
  pfree(converted);
  return converted_length;
}
