/* Finds when the connection goes idle, by wrapping the routine that sends ReadyForQuery. */
#include "connect/port.h"
#include "request.h"

#ifndef __wasm__
#include "access/xact.h"
#include "libpq/libpq.h"
#include "utils/guc.h"

#define READY_FOR_QUERY 'Z'

static const PQcommMethods *server_methods;
static PQcommMethods methods;
static void (*on_idle)(void);

static void report_settings(void) {
#if PG_VERSION_NUM >= 140000
  /*
   * Drivers and poolers track some settings. The server has already reported this statement's
   * changes, so the values that were just restored must be reported here.
   */
  ReportChangedGUCOptions();
#endif
}

static void work_or_close(const char *body, size_t size) {
  MemoryContext context = CurrentMemoryContext;
  PG_TRY();
  {
    on_idle();
    report_settings();
  }
  PG_CATCH();
  {
    MemoryContextSwitchTo(context);
    ErrorData *error = CopyErrorData();
    FlushErrorState();
    /* ReadyForQuery goes first, or the client would think that its COMMIT had failed. */
    server_methods->putmessage(READY_FOR_QUERY, body, size);
    error->elevel = FATAL;
    ThrowErrorData(error);
  }
  PG_END_TRY();
}

static int put_message(char type, const char *body, size_t size) {
  if (type == READY_FOR_QUERY && !IsTransactionOrTransactionBlock()) work_or_close(body, size);
  return server_methods->putmessage(type, body, size);
}

void call_when_idle(void (*work)(void)) {
  on_idle = work;
  server_methods = PqCommMethods;
  methods = *server_methods;
  methods.putmessage = put_message;
  PqCommMethods = &methods;
}
#endif
