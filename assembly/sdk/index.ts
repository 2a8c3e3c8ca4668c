// What an extension imports as "pgjwt-wasm/sdk". Everything else in this folder is internal.

export { notice, raise } from "./errors";
export { Jsonb, JsonbKind } from "./jsonb";
export { Timestamp, TimestampRange } from "./time";
export { Nullable, SetOf } from "./types";
export { Uuid } from "./uuid";
