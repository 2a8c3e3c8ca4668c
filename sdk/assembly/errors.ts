import { Bytes } from "./encoding/bytes";
import { toDatabaseEncoding } from "./encoding/database-encoding";
import { report, Severity } from "./runtime/host";

export enum LogLevel {
  Debug5,
  Debug4,
  Debug3,
  Debug2,
  Debug1,
  Log,
  Info,
  Notice,
  Warning,
  /** Ends the connection. */
  Fatal,
}

/** Ends the call with an ERROR. The module's globals start afresh afterwards. */
export function raise(
  sqlstate: string,
  message: string,
  detail: string = "",
  hint: string = "",
): void {
  send(Severity.Error, sqlstate, message, detail, hint);
  unreachable();
}

/** Raises the error once the function has returned, which keeps the instance and its caches. */
export function raiseOnReturn(sqlstate: string, message: string, detail: string): void {
  send(Severity.ErrorOnReturn, sqlstate, message, detail, "");
}

export function log(
  level: LogLevel,
  message: string,
  detail: string = "",
  hint: string = "",
): void {
  assert(<u32>level <= <u32>LogLevel.Fatal, "there is no such log level");
  send(level, "38000", message, detail, hint);
}

/** Sends a NOTICE to the client. */
export function notice(message: string, detail: string = "", hint: string = ""): void {
  log(LogLevel.Notice, message, detail, hint);
}

/** Stands in for the compiler's `abort`, which a failed assertion and `throw` both call. */
export function abortToHost(message: string | null, file: string | null, line: u32): void {
  const location = file ? `At ${file}, line ${line}.` : "";
  const severity = file && !file.startsWith("~lib/") ? Severity.Error : Severity.LibraryFault;
  send(severity, "38000", message ? message : "assertion failed", location, "");
}

function send(
  severity: i32,
  sqlstate: string,
  message: string,
  detail: string,
  hint: string,
): void {
  const code = Bytes.fromString(sqlstate);
  assert(code.length == 5, "an SQLSTATE has five characters");
  const messageBytes = encodeMessage(message);
  const detailBytes = encodeMessage(detail);
  const hintBytes = encodeMessage(hint);
  report(
    severity,
    code.start,
    messageBytes.start,
    messageBytes.length,
    detailBytes.start,
    detailBytes.length,
    hintBytes.start,
    hintBytes.length,
  );
}

/** A message is still worth sending when the database cannot hold all its characters. */
function encodeMessage(message: string): Bytes {
  const utf8 = Bytes.fromString(message);
  const encoded = toDatabaseEncoding(utf8);
  if (encoded) return encoded;
  for (let index = 0; index < utf8.length; index++) {
    if (utf8.at(index) >= 0x80) utf8.set(index, "?".charCodeAt(0));
  }
  return utf8;
}
