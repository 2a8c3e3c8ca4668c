// A row whose type is known only at run time. It stays in the host: see sdk/c/row_handles.c.

import { Runtime } from "shared/runtime";
import { raise } from "./errors";
import { Jsonb } from "./jsonb";
import { finalizeWith } from "./runtime/finalizer";
import { fetchValue } from "./runtime/host";
import { Slot, SLOT_SIZE } from "./slot";
import { NOT_ENUM, typeNumber } from "./type-number";
import { Oid } from "./types";
import {
  allocateSlots,
  readBoolean,
  readFact,
  readJsonb,
  readParts,
  readString,
  writeString,
} from "./wire";

const enum Fact {
  Type,
  Columns,
  Jsonb,
}

@external("host", "make_row")
declare function hostMake(slot: Slot): void;

@external("host", "release_row")
declare function hostRelease(handle: i64): void;

@external("host", "get_column")
declare function hostGet(handle: i64, slot: Slot, type: i32): void;

/** Gives the row's new size. */
@external("host", "set_column")
declare function hostSet(handle: i64, slots: Slot, type: i32): i32;

@external("host", "row_fact")
declare function hostFact(handle: i64, fact: Fact, answer: Slot): void;

/** The slot into which the host writes a new row's handle and size. */
@lazy
const RECEIVED = memory.data(SLOT_SIZE, 16);

/** The sum of every Row's size. It may be as large as the module's own memory. */
let heldBytes: i64 = 0;

function checkHeldBytes(): void {
  const limit = (<i64>memory.size()) << 16;
  if (heldBytes > limit) __collect();
  if (heldBytes <= limit) return;
  const hint = "Build it with a larger memoryMiB in its package.json.";
  raise("53200", `the module holds more than ${limit >> 20} MiB of rows`, "", hint);
}

export class Column {
  /** @internal */
  constructor(
    readonly name: string,
    /** Counts from 1, and a dropped column keeps its number. */
    readonly position: i32,
    /** As SQL writes it, with its modifier: "numeric(10,3)". */
    readonly type: string,
    readonly typeOid: Oid,
    /** As in pg_attribute's atttypmod, or -1 for none. */
    readonly modifier: i32,
    /** False for a table's column that is NOT NULL. */
    readonly isNullable: bool,
  ) {}
}

/** A value of any composite type, or a record. */
export class Row {
  /** The bytes that the row takes in the host. They count as the heap's, to pace the collector. */
  private size: i32 = 0;

  /** @internal */
  constructor(/** @internal */ public handle: i64) {}

  /** A row of a table's or a composite type, with every column NULL. The name is SQL's. */
  static of(type: string): Row {
    return Row.make<string>(type);
  }

  static ofOid(type: Oid): Row {
    return Row.make<Oid>(type);
  }

  /** @internal The object is allocated first, so no error can leave a handle with no owner. */
  static fetch(slot: Slot): Row {
    const row = new Row(0);
    if (ASC_RUNTIME == Runtime.Stub) {
      raise("0A000", `a Row that is not a trigger's needs "memory": "collected"`);
    } else {
      finalizeWith<Row>((object) => changetype<Row>(object).release());
      fetchValue(<u32>slot.bits, RECEIVED);
      const received = changetype<Slot>(RECEIVED);
      row.handle = received.bits;
      row.resize(received.length);
    }
    return row;
  }

  /** For a query's row, it is the OID of `record`. */
  get typeOid(): Oid {
    return readFact<Oid>(hostFact, this.handle, Fact.Type, (answer) => <Oid>answer.bits);
  }

  /** Dropped columns are left out. */
  get columns(): Column[] {
    return readFact<Column[]>(hostFact, this.handle, Fact.Columns, readColumns);
  }

  get<T>(column: string, __enumType: i32 = NOT_ENUM): T {
    return this.read<string, T>(column, typeNumber<T>(__enumType));
  }

  getAt<T>(position: i32, __enumType: i32 = NOT_ENUM): T {
    return this.read<i32, T>(position, typeNumber<T>(__enumType));
  }

  /** Of a trigger's rows, only the new row of a BEFORE or INSTEAD OF trigger can be set. */
  set<T>(column: string, value: T, __enumType: i32 = NOT_ENUM): void {
    this.write<string, T>(column, value, typeNumber<T>(__enumType));
  }

  setAt<T>(position: i32, value: T, __enumType: i32 = NOT_ENUM): void {
    this.write<i32, T>(position, value, typeNumber<T>(__enumType));
  }

  toJsonb(): Jsonb {
    return readFact<Jsonb>(hostFact, this.handle, Fact.Jsonb, readJsonb);
  }

  private static make<Key>(type: Key): Row {
    const mark = markKept();
    const slot = allocateSlots(1);
    writeNameOrNumber(slot, type);
    hostMake(slot);
    const row = Row.fetch(slot);
    releaseKept(mark);
    return row;
  }

  private read<Key, T>(column: Key, type: i32): T {
    const mark = markKept();
    const slot = allocateSlots(1);
    writeNameOrNumber(slot, column);
    hostGet(this.handle, slot, type);
    const value = __readValue<T>(slot);
    releaseKept(mark);
    return value;
  }

  private write<Key, T>(column: Key, value: T, type: i32): void {
    const mark = markKept();
    const slots = allocateSlots(2);
    writeNameOrNumber(slots, column);
    __writeValue<T>(slots.plus(1), value);
    this.resize(hostSet(this.handle, slots, type));
    releaseKept(mark);
  }

  private resize(size: i32): void {
    const growth = size - this.size;
    this.size = size;
    if (ASC_RUNTIME != Runtime.Stub) {
      __addToHeapBytes(growth);
      heldBytes += growth;
      if (growth > 0) checkHeldBytes();
    }
  }

  private release(): void {
    if (this.handle > 0) hostRelease(this.handle);
    this.resize(0);
  }
}

/** The host takes a slot that is null for a number. */
function writeNameOrNumber<Key>(slot: Slot, key: Key): void {
  if (isString<Key>()) {
    writeString(slot, key);
  } else {
    slot.bits = key;
    slot.isNull = true;
  }
}

function readColumns(answer: Slot): Column[] {
  const all = readParts(answer);
  const columns = new Array<Column>(answer.length);
  for (let index = 0; index < columns.length; index++) {
    const facts = readParts(all.plus(index));
    columns[index] = new Column(
      readString(facts),
      <i32>facts.plus(1).bits,
      readString(facts.plus(2)),
      <Oid>facts.plus(3).bits,
      <i32>facts.plus(4).bits,
      readBoolean(facts.plus(5)),
    );
  }
  return columns;
}
