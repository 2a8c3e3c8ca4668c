// Reads arguments from slots (slot.ts) and writes results to them. It is internal to the SDK.

import { narrowAscii, widenAscii } from "./encoding/ascii";
import { Bytes, isAscii } from "./encoding/bytes";
import { fromDatabaseEncoding } from "./encoding/database-encoding";
import { JsonValue } from "./encoding/json/value";
import { isUtf8 } from "./encoding/utf8";
import { fetchValue } from "./runtime/host";
import { Interval } from "./calendar";
import { raise } from "./errors";
import { Jsonb } from "./jsonb";
import { Bound, Range } from "./range";
import { Row } from "./row";
import { Slot, SLOT_SIZE } from "./slot";
import { decodeText, encodeText, toUtf8 } from "./text";
import { Timestamp, TimestampRange } from "./time";
import { Utf8 } from "./types";
import { Uuid } from "./uuid";

const enum RangeFlag {
  Empty = 1,
  IncludesLower = 2,
  IncludesUpper = 4,
}

/** Longer text skips the fast path for ASCII, whose buffer is wasted if the text is not ASCII. */
const MAX_SHORT_TEXT: usize = 1024;
const NEEDS_NULLABLE = "The module's type for this element, field or column cannot be null.";

/** A byte that UTF-8 never contains. */
const NOT_UTF8 = memory.data<u8>([0xff]);

@inline
export function nonNull(slot: Slot): Slot {
  if (slot.isNull) raise("22004", "null value is not allowed here", NEEDS_NULLABLE);
  return slot;
}

/** The slots of an array's elements or a row's fields. They are valid until the call ends. */
export function readParts(slot: Slot): Slot {
  const parts = allocateSlots(slot.length);
  fetchValue(<u32>slot.bits, changetype<usize>(parts));
  return parts;
}

/** Asks an import for one fact about what a handle names. */
export function readFact<T>(
  ask: (handle: i64, fact: i32, answer: Slot) => void,
  handle: i64,
  fact: i32,
  read: (answer: Slot) => T,
): T {
  const mark = markKept();
  const answer = allocateSlots(1);
  ask(handle, fact, answer);
  const value = read(answer);
  releaseKept(mark);
  return value;
}

export function writeParts(slot: Slot, count: i32): Slot {
  const parts = allocateSlots(count);
  point(slot, changetype<usize>(parts), count);
  return parts;
}

export function allocateSlots(count: i32): Slot {
  // Saturating makes a huge array run out of memory instead of wrapping round.
  return changetype<Slot>(allocateUntilCallEnds(min(count, i32.MAX_VALUE / SLOT_SIZE) * SLOT_SIZE));
}

/** Points a slot at memory, which must stay where it is until the host has read it. */
@inline
export function point(slot: Slot, start: usize, length: i32): void {
  writeInteger(slot, start);
  slot.length = length;
}

/** Runs no constructor: the caller sets every field. */
@inline
export function createRow<T>(): T {
  return changetype<T>(__new(offsetof<T>(), idof<T>()));
}

/** Sets a field even if it is read-only, as a constructor would. */
@inline
export function setField<T>(row: Object, offset: usize, value: T): void {
  store<T>(changetype<usize>(row) + offset, value);
  if (isManaged<T>()) __link(changetype<usize>(row), changetype<usize>(value), false);
}

@inline
export function readInteger(slot: Slot): i64 {
  return slot.bits;
}

@inline
export function writeInteger(slot: Slot, value: i64): void {
  slot.bits = value;
  slot.isNull = false;
}

@inline
export function readBoolean(slot: Slot): bool {
  return <u8>slot.bits != 0;
}

@inline
export function writeBoolean(slot: Slot, value: bool): void {
  writeInteger(slot, value ? 1 : 0);
}

@inline
export function readReal(slot: Slot): f32 {
  return reinterpret<f32>(<i32>slot.bits);
}

@inline
export function writeReal(slot: Slot, value: f32): void {
  writeInteger(slot, reinterpret<i32>(value));
}

@inline
export function readDouble(slot: Slot): f64 {
  return reinterpret<f64>(slot.bits);
}

@inline
export function writeDouble(slot: Slot, value: f64): void {
  writeInteger(slot, reinterpret<i64>(value));
}

/** A number is at the low end of its slot, whatever its type. */
export function readNumbers<T>(slot: Slot): T[] {
  const parts = readParts(slot);
  const count = slot.length;
  const numbers = new Array<T>(count);
  const start = numbers.dataStart;
  for (let index = 0; index < count; index++)
    store<T>(start + index * sizeof<T>(), load<T>(changetype<usize>(nonNull(parts.plus(index)))));
  return numbers;
}

export function writeNumbers<T>(slot: Slot, numbers: T[]): void {
  const count = numbers.length;
  const parts = writeParts(slot, count);
  const start = numbers.dataStart;
  for (let index = 0; index < count; index++) {
    const part = parts.plus(index);
    writeInteger(part, 0);
    store<T>(changetype<usize>(part), load<T>(start + index * sizeof<T>()));
  }
}

export function readBytes(slot: Slot): Bytes {
  const bytes = Bytes.allocate(slot.length);
  fetchValue(<u32>slot.bits, bytes.start);
  return bytes;
}

export function writeBytes(slot: Slot, bytes: Bytes): void {
  keepUntilCallEnds(bytes);
  point(slot, bytes.start, bytes.length);
}

export function readUint8Array(slot: Slot): Uint8Array {
  const array = new Uint8Array(slot.length);
  fetchValue(<u32>slot.bits, array.dataStart);
  return array;
}

export function writeUint8Array(slot: Slot, array: Uint8Array): void {
  writeBytes(slot, new Bytes(array.dataStart, array.length, array));
}

/**
 * ASCII is the same in every encoding, so it is fetched into the new string and widened in place.
 */
export function readString(slot: Slot): string {
  const length = <usize>slot.length;
  if (length > MAX_SHORT_TEXT) return decodeText(readBytes(slot));
  const text = changetype<string>(__new(2 * length, idof<string>()));
  const secondHalf = changetype<usize>(text) + length;
  fetchValue(<u32>slot.bits, secondHalf);
  if (!isAscii(secondHalf, length)) return decodeText(new Bytes(secondHalf, <i32>length, text));
  widenAscii(changetype<usize>(text), secondHalf, length);
  return text;
}

export function writeString(slot: Slot, text: string): void {
  const length = <usize>text.length;
  if (length <= MAX_SHORT_TEXT) {
    const start = allocateUntilCallEnds(length);
    if (narrowAscii(start, changetype<usize>(text), length)) return point(slot, start, <i32>length);
  }
  writeBytes(slot, encodeText(toUtf8(text)));
}

/** Text with no Unicode equivalent arrives as bad UTF-8, which its reader must expect anyway. */
export function readUtf8(slot: Slot): Utf8 {
  const utf8 = fromDatabaseEncoding(readBytes(slot));
  return new Utf8(utf8 ? utf8 : new Bytes(NOT_UTF8, 1));
}

export function writeUtf8(slot: Slot, text: Utf8): void {
  writeBytes(slot, encodeText(text.bytes));
}

export function readJsonb(slot: Slot): Jsonb {
  return new Jsonb(JsonValue.fromJsonb(readBytes(slot)));
}

export function writeJsonb(slot: Slot, jsonb: Jsonb): void {
  writeBytes(slot, jsonb.value.toJsonb());
}

export function readUuid(slot: Slot): Uuid {
  return new Uuid(readUint8Array(slot));
}

export function writeUuid(slot: Slot, uuid: Uuid): void {
  writeUint8Array(slot, uuid.bytes);
}

export function readRow(slot: Slot): Row {
  return Row.fetch(slot);
}

export function writeRow(slot: Slot, row: Row): void {
  keepUntilCallEnds(row);
  writeInteger(slot, row.handle);
}

export function readTimestamp(slot: Slot): Timestamp {
  return new Timestamp(slot.bits);
}

export function writeTimestamp(slot: Slot, timestamp: Timestamp): void {
  writeInteger(slot, timestamp.microseconds);
}

/** PostgreSQL's own layout. */
@unmanaged
class StoredInterval {
  microseconds: i64;
  days: i32;
  months: i32;
}

export function readInterval(slot: Slot): Interval {
  const stored = changetype<StoredInterval>(readBytes(slot).start);
  const months = stored.months;
  const days = stored.days;
  const microseconds = stored.microseconds;
  return new Interval(months, days, microseconds);
}

export function writeInterval(slot: Slot, interval: Interval): void {
  const bytes = Bytes.allocate(offsetof<StoredInterval>());
  const stored = changetype<StoredInterval>(bytes.start);
  stored.microseconds = interval.microseconds;
  stored.days = interval.days;
  stored.months = interval.months;
  writeBytes(slot, bytes);
}

export function readRange<T>(slot: Slot, read: (slot: Slot) => T): Range<T> {
  const lower = readParts(slot);
  const upper = lower.plus(1);
  const flags = <i32>lower.plus(2).bits;
  return new Range<T>(
    lower.isNull ? null : new Bound<T>(read(lower), (flags & RangeFlag.IncludesLower) != 0),
    upper.isNull ? null : new Bound<T>(read(upper), (flags & RangeFlag.IncludesUpper) != 0),
    (flags & RangeFlag.Empty) != 0,
  );
}

export function writeRange<T>(
  slot: Slot,
  range: Range<T>,
  write: (slot: Slot, value: T) => void,
): void {
  const lower = range.lower;
  const upper = range.upper;
  const parts = writeRangeFlags(
    slot,
    range.isEmpty,
    lower != null && lower.isInclusive,
    upper != null && upper.isInclusive,
  );
  if (lower) write(parts, lower.value);
  if (upper) write(parts.plus(1), upper.value);
}

/** Gives the slots of the bounds, which are null until they are written. */
function writeRangeFlags(
  slot: Slot,
  isEmpty: bool,
  includesLower: bool,
  includesUpper: bool,
): Slot {
  const parts = writeParts(slot, 3);
  parts.isNull = true;
  parts.plus(1).isNull = true;
  writeInteger(
    parts.plus(2),
    (isEmpty ? RangeFlag.Empty : 0) |
      (includesLower ? RangeFlag.IncludesLower : 0) |
      (includesUpper ? RangeFlag.IncludesUpper : 0),
  );
  return parts;
}

export function readTimestampRange(slot: Slot): TimestampRange {
  const range = readRange<Timestamp>(slot, readTimestamp);
  const lower = range.lower;
  const upper = range.upper;
  return new TimestampRange(
    lower ? lower.value : null,
    upper ? upper.value : null,
    lower != null && lower.isInclusive,
    upper != null && upper.isInclusive,
    range.isEmpty,
  );
}

export function writeTimestampRange(slot: Slot, range: TimestampRange): void {
  const parts = writeRangeFlags(slot, range.isEmpty, range.includesLower, range.includesUpper);
  if (range.lower) writeTimestamp(parts, range.lower!);
  if (range.upper) writeTimestamp(parts.plus(1), range.upper!);
}

@external("host", "set_answer_aside")
declare function setAnswerAside(): bool;

@external("host", "take_answer_back")
declare function takeAnswerBack(wasSetAside: bool): void;

/**
 * `fromBytes` is the project's own code, and may call an import. That would free the host's current
 * answer, such as a query's rows, which is still being read. So the answer is set aside meanwhile.
 */
export function readOwnType<T>(slot: Slot, fromBytes: (bytes: Uint8Array) => T): T {
  const bytes = readUint8Array(slot);
  const wasSetAside = setAnswerAside();
  const value = fromBytes(bytes);
  takeAnswerBack(wasSetAside);
  return value;
}

/** For the binary form of a type that has no bytes of its own. */
export function fromUtf8(bytes: Uint8Array): string {
  const utf8 = new Bytes(bytes.dataStart, bytes.length, bytes);
  if (!isUtf8(utf8) || utf8.indexOf(0) >= 0) raise("22P03", "the binary form is not text in UTF-8");
  return utf8.toString();
}

export function asUtf8(text: string): Uint8Array {
  return Uint8Array.wrap(changetype<ArrayBuffer>(toUtf8(text).owner));
}
