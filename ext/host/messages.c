/* Errors and other messages from the guest. None is a PANIC, which would stop the server. */
#include "host.h"

#include "mb/pg_wchar.h"

#define SQLSTATE_LENGTH 5
#define MAX_MESSAGE_LENGTH 8192

/* As in sdk/assembly/runtime/host.ts, and LogLevel in sdk/assembly/errors.ts. */
enum { SEVERITY_ERROR_ON_RETURN = 11, SEVERITY_LIBRARY_FAULT };
static const int levels[] = {DEBUG5, DEBUG4,  DEBUG3, DEBUG2, DEBUG1, LOG,  INFO,
                             NOTICE, WARNING, FATAL,  ERROR,  ERROR,  ERROR};

static struct {
  int sqlstate;
  char message[MAX_MESSAGE_LENGTH + 1];
  char detail[MAX_MESSAGE_LENGTH + 1];
  char hint[MAX_MESSAGE_LENGTH + 1];
} report;

static void take_text(char *target, uint32 address, uint32 length) {
  const char *text = host_bytes(address, length);
  if (!host_is_valid_text(text, length)) {
    strcpy(target, "(invalid text)");
    return;
  }
  length = pg_mbcliplen(text, length, MAX_MESSAGE_LENGTH);
  memcpy(target, text, length);
  target[length] = '\0';
}

static int take_sqlstate(uint32 address) {
  const char *code = host_bytes(address, SQLSTATE_LENGTH);
  for (int i = 0; i < SQLSTATE_LENGTH; i++)
    if ((code[i] < '0' || code[i] > '9') && (code[i] < 'A' || code[i] > 'Z'))
      return ERRCODE_EXTERNAL_ROUTINE_INVOCATION_EXCEPTION;
  /* Class 00 is success, which no error may claim. */
  if (code[0] == '0' && code[1] == '0') return ERRCODE_EXTERNAL_ROUTINE_INVOCATION_EXCEPTION;
  return MAKE_SQLSTATE(code[0], code[1], code[2], code[3], code[4]);
}

static void send_report(uint32 severity) {
  int level = levels[severity];
  bool has_better_place = severity == SEVERITY_LIBRARY_FAULT && host_place != 0;
  ereport(level, level >= ERROR ? errcode(report.sqlstate) : 0,
          errmsg_internal("%s", report.message),
          has_better_place           ? host_errdetail_place()
          : report.detail[0] != '\0' ? errdetail_internal("%s", report.detail)
                                     : 0,
          report.hint[0] != '\0' ? errhint("%s", report.hint) : 0);
}

HOST_IMPORT(void, report, uint32 severity, uint32 sqlstate, uint32 message, uint32 message_length,
            uint32 detail, uint32 detail_length, uint32 hint, uint32 hint_length) {
  if (host_current.has_pending_error) host_raise_pending_error();
  if (severity >= lengthof(levels)) host_trap(WASM_RT_TRAP_OOB);
  report.sqlstate = take_sqlstate(sqlstate);
  take_text(report.message, message, message_length);
  take_text(report.detail, detail, detail_length);
  take_text(report.hint, hint, hint_length);
  if (severity == SEVERITY_ERROR_ON_RETURN)
    host_current.has_pending_error = host_current.needs_end_call = true;
  else
    send_report(severity);
}

void host_raise_pending_error(void) {
  send_report(SEVERITY_ERROR_ON_RETURN);
}
