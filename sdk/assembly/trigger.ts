// What a trigger function is given. sdk/c/triggers.c is the other side.

import { Jsonb } from "./jsonb";
import { Slot } from "./slot";
import { NOT_ENUM, typeNumber } from "./type-number";
import { allocateSlots, readJsonb, readParts, readString, writeString } from "./wire";

const enum Fact {
  Name,
  Schema,
  Table,
  Arguments,
  Columns,
  OldRow,
  NewRow,
}

@external("host", "trigger_fact")
declare function hostFact(fact: Fact, answer: Slot): void;

@external("host", "trigger_get")
declare function hostGet(isNew: bool, slot: Slot, type: i32): void;

@external("host", "trigger_set")
declare function hostSet(isNew: bool, slots: Slot, type: i32): void;

/** PostgreSQL's TriggerEvent. */
const enum Event {
  Insert = 0,
  Delete = 1,
  Update = 2,
  OperationMask = 3,
  ForRow = 4,
  Before = 8,
  InsteadOf = 16,
}

/** Valid only during the call of the trigger function that received it. */
export class Trigger {
  /** @internal */
  constructor(private readonly event: i32) {}

  /** "INSERT", "UPDATE", "DELETE" or "TRUNCATE". */
  get operation(): string {
    if (this.is(Event.Insert)) return "INSERT";
    if (this.is(Event.Update)) return "UPDATE";
    return this.is(Event.Delete) ? "DELETE" : "TRUNCATE";
  }

  /** "BEFORE", "AFTER" or "INSTEAD OF". */
  get timing(): string {
    if (this.event & Event.Before) return "BEFORE";
    return this.event & Event.InsteadOf ? "INSTEAD OF" : "AFTER";
  }

  get isForRow(): bool {
    return (this.event & Event.ForRow) != 0;
  }

  get name(): string {
    return readFact<string>(Fact.Name, readString);
  }

  get schema(): string {
    return readFact<string>(Fact.Schema, readString);
  }

  get table(): string {
    return readFact<string>(Fact.Table, readString);
  }

  get arguments(): string[] {
    return readFact<string[]>(Fact.Arguments, readStrings);
  }

  get columns(): string[] {
    return readFact<string[]>(Fact.Columns, readStrings);
  }

  get oldRow(): TableRow | null {
    return this.isForRow && !this.is(Event.Insert) ? OLD_ROW : null;
  }

  get newRow(): TableRow | null {
    return this.isForRow && !this.is(Event.Delete) ? NEW_ROW : null;
  }

  private is(operation: Event): bool {
    return (this.event & Event.OperationMask) == operation;
  }
}

export class TableRow {
  /** @internal */
  constructor(private readonly isNew: bool) {}

  get<T>(column: string, __enumType: i32 = NOT_ENUM): T {
    const mark = markKept();
    const slot = allocateSlots(1);
    writeString(slot, column);
    hostGet(this.isNew, slot, typeNumber<T>(__enumType));
    const value = __readValue<T>(slot);
    releaseKept(mark);
    return value;
  }

  /** Only for the new row of a BEFORE or INSTEAD OF trigger. */
  set<T>(column: string, value: T, __enumType: i32 = NOT_ENUM): void {
    const mark = markKept();
    const slots = allocateSlots(2);
    writeString(slots, column);
    __writeValue<T>(slots.plus(1), value);
    hostSet(this.isNew, slots, typeNumber<T>(__enumType));
    releaseKept(mark);
  }

  toJsonb(): Jsonb {
    return readFact<Jsonb>(this.isNew ? Fact.NewRow : Fact.OldRow, readJsonb);
  }
}

@lazy
const OLD_ROW = new TableRow(false);
@lazy
const NEW_ROW = new TableRow(true);

function readFact<T>(fact: Fact, read: (answer: Slot) => T): T {
  const mark = markKept();
  const answer = allocateSlots(1);
  hostFact(fact, answer);
  const value = read(answer);
  releaseKept(mark);
  return value;
}

function readStrings(slot: Slot): string[] {
  const parts = readParts(slot);
  const strings = new Array<string>(slot.length);
  for (let index = 0; index < strings.length; index++)
    strings[index] = readString(parts.plus(index));
  return strings;
}
