/* Errors and notices from the guest. */
#include "host.h"

#include "mb/pg_wchar.h"

#define SQLSTATE_LENGTH 5
#define MAX_MESSAGE_LENGTH 8192

/* As in assembly/runtime/host.ts. */
enum { SEVERITY_NOTICE, SEVERITY_ERROR, SEVERITY_ERROR_ON_RETURN };

bool wasm_has_pending_error;

static struct {
  int sqlstate;
  char message[MAX_MESSAGE_LENGTH + 1];
  char detail[MAX_MESSAGE_LENGTH + 1];
} report;

static void take_text(char *target, uint32 address, uint32 length) {
  const char *text = wasm_bytes(address, length);
  if (!wasm_is_valid_text(text, length)) {
    strcpy(target, "(invalid text)");
    return;
  }
  length = pg_mbcliplen(text, length, MAX_MESSAGE_LENGTH);
  memcpy(target, text, length);
  target[length] = '\0';
}

static int take_sqlstate(uint32 address) {
  const char *code = wasm_bytes(address, SQLSTATE_LENGTH);
  for (int i = 0; i < SQLSTATE_LENGTH; i++)
    if ((code[i] < '0' || code[i] > '9') && (code[i] < 'A' || code[i] > 'Z'))
      return ERRCODE_EXTERNAL_ROUTINE_INVOCATION_EXCEPTION;
  /* Class 00 is success, which no error may claim. */
  if (code[0] == '0' && code[1] == '0') return ERRCODE_EXTERNAL_ROUTINE_INVOCATION_EXCEPTION;
  return MAKE_SQLSTATE(code[0], code[1], code[2], code[3], code[4]);
}

static void send_report(int level) {
  ereport(level, level == ERROR ? errcode(report.sqlstate) : 0,
          errmsg_internal("%s", report.message),
          report.detail[0] != '\0' ? errdetail_internal("%s", report.detail) : 0);
}

void wasm_host_report(uint32_t severity, uint32_t sqlstate, uint32_t message,
                      uint32_t message_length, uint32_t detail, uint32_t detail_length) {
  if (wasm_has_pending_error) wasm_raise_pending_error();
  report.sqlstate = take_sqlstate(sqlstate);
  take_text(report.message, message, message_length);
  take_text(report.detail, detail, detail_length);
  if (severity == SEVERITY_ERROR_ON_RETURN)
    wasm_has_pending_error = true;
  else
    send_report(severity == SEVERITY_NOTICE ? NOTICE : ERROR);
}

void wasm_raise_pending_error(void) {
  wasm_has_pending_error = false;
  send_report(ERROR);
}
