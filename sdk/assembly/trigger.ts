// What a trigger function is given. sdk/c/triggers.c is the other side.

import { Row } from "./row";
import { Slot } from "./slot";
import { readFact, readParts, readString } from "./wire";

const enum Fact {
  Name,
  Schema,
  Table,
  Arguments,
  Columns,
}

@external("host", "trigger_fact")
declare function hostFact(handle: i64, fact: Fact, answer: Slot): void;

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
  /** @internal The handle is that of the old row. The new row's is the next number. */
  constructor(
    private readonly event: i32,
    /** @internal */ readonly handle: i64,
  ) {}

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
    return readFact<string>(hostFact, this.handle, Fact.Name, readString);
  }

  get schema(): string {
    return readFact<string>(hostFact, this.handle, Fact.Schema, readString);
  }

  get table(): string {
    return readFact<string>(hostFact, this.handle, Fact.Table, readString);
  }

  get arguments(): string[] {
    return readFact<string[]>(hostFact, this.handle, Fact.Arguments, readStrings);
  }

  get columns(): string[] {
    return readFact<string[]>(hostFact, this.handle, Fact.Columns, readStrings);
  }

  get oldRow(): Row | null {
    return this.isForRow && !this.is(Event.Insert) ? new Row(this.handle) : null;
  }

  get newRow(): Row | null {
    return this.isForRow && !this.is(Event.Delete) ? new Row(this.handle + 1) : null;
  }

  private is(operation: Event): bool {
    return (this.event & Event.OperationMask) == operation;
  }
}

/** Another name for Row. */
export type TableRow = Row;

function readStrings(slot: Slot): string[] {
  const parts = readParts(slot);
  const strings = new Array<string>(slot.length);
  for (let index = 0; index < strings.length; index++)
    strings[index] = readString(parts.plus(index));
  return strings;
}
