// An error as a value. sdk/c/caught_errors.c is the other side.

import { Bytes } from "./encoding/bytes";
import { Slot } from "./slot";
import { decodeText } from "./text";
import { Nullable } from "./types";
import { allocateSlots, readBytes, readParts, writeBytes } from "./wire";

@external("host", "rethrow")
declare function hostRethrow(fields: Slot): void;

const enum ErrorField {
  Sqlstate,
  Message,
  Detail,
  Hint,
  Context,
  Schema,
  Table,
  Column,
  DataType,
  Constraint,
  Count,
}

/** A field that the error does not have is empty. */
export class QueryError {
  /** @internal A field is decoded when it is read, so a stray byte in another does no harm. */
  constructor(private readonly fields: Bytes[]) {}

  get sqlstate(): string {
    return decodeText(this.fields[ErrorField.Sqlstate]);
  }

  get message(): string {
    return decodeText(this.fields[ErrorField.Message]);
  }

  get detail(): string {
    return decodeText(this.fields[ErrorField.Detail]);
  }

  get hint(): string {
    return decodeText(this.fields[ErrorField.Hint]);
  }

  /** The functions and statements that were running, one to a line. */
  get context(): string {
    return decodeText(this.fields[ErrorField.Context]);
  }

  get schema(): string {
    return decodeText(this.fields[ErrorField.Schema]);
  }

  get table(): string {
    return decodeText(this.fields[ErrorField.Table]);
  }

  get column(): string {
    return decodeText(this.fields[ErrorField.Column]);
  }

  get dataType(): string {
    return decodeText(this.fields[ErrorField.DataType]);
  }

  get constraint(): string {
    return decodeText(this.fields[ErrorField.Constraint]);
  }

  /** Raises the error again, with all its fields. */
  rethrow(): void {
    const slots = allocateSlots(ErrorField.Count);
    for (let field = 0; field < ErrorField.Count; field++)
      writeBytes(slots.plus(field), this.fields[field]);
    hostRethrow(slots);
    unreachable();
  }
}

export function readError(answer: Slot): QueryError {
  const parts = readParts(answer);
  const fields = new Array<Bytes>(ErrorField.Count);
  for (let field = 0; field < ErrorField.Count; field++)
    fields[field] = readBytes(parts.plus(field));
  return new QueryError(fields);
}

export class Outcome<T> {
  /** @internal The result is in a Nullable, because no field can be of a T that is void. */
  constructor(
    private readonly result: Object | null,
    readonly error: QueryError | null,
  ) {}

  /** The result. If there was an error, reading this raises it. */
  get value(): T {
    const error = this.error;
    if (error) error.rethrow();
    if (!isVoid<T>()) return changetype<Nullable<T>>(this.result).value;
  }
}
