// What an extension imports as "pgjwt-wasm/sdk". ../index.d.ts declares the same for editors,
// but for what is marked `@internal`, and a test holds the two together.

export { Attempt, attempt } from "./attempt";
export { CalendarDate, Interval, LocalTimestamp, Time } from "./calendar";
export { clockTimestamp, randomBytes } from "./clock-and-random";
export { Counter } from "./counter";
export { log, LogLevel, notice, raise } from "./errors";
export { StatementEvent, TransactionEvent } from "./events";
export { Jsonb, JsonbKind } from "./jsonb";
export { JsonbArray, JsonbObject, toJsonb } from "./jsonb-builder";
export { Outcome, QueryError } from "./outcome";
export { Cursor, prepare, Query, query, quoteName } from "./query";
export { Bound, Range } from "./range";
export { Column, Row } from "./row";
export { Setting } from "./setting";
export { Shared, SharedMap } from "./shared";
export { Inet, Json, Numeric } from "./text-forms";
export { Timestamp, TimestampRange } from "./time";
export { TransactionState } from "./transaction-state";
export { TableRow, Trigger } from "./trigger";
export { Nullable, Oid, SetOf, Stream, Varchar } from "./types";
export { Uuid } from "./uuid";
