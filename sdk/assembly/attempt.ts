// Catching errors. sdk/c/attempts.c is the other side.

import { Runtime } from "shared/runtime";
import { raise } from "./errors";
import { Outcome, readError } from "./outcome";
import { Slot } from "./slot";
import { Nullable } from "./types";
import { allocateSlots, readString, writeInteger, writeString } from "./wire";

@external("host", "attempt")
declare function hostAttempt(slots: Slot): bool;

/** The slots of Request, in sdk/c/attempts.c. */
const enum RequestSlot {
  Work = 0,
  CleanUp = 2,
  Note = 4,
  Prefixes,
  Recover,
  Count = Recover + 2,
}

const SQLSTATE_LENGTH = 5;
const RESERVE_SIZE = 64 << 10;
/** More than one, since the work may itself catch a lack of memory, and then fill it again. */
const RESERVE_COUNT = 4;

/** One is freed when the memory runs out, as it may be full of objects that are still in use. */
@lazy
const reserves: ArrayBuffer[] = [];

/** AssemblyScript has no closures, so `work` is given what it needs as its argument. */
export function attempt<A, R = void>(work: (argument: A) => R, argument: A): Attempt<A, R> {
  return new Attempt<A, R>(work, argument);
}

export class Attempt<A, R> {
  private prefixes: string = "";
  private cleanUp: ((note: string) => void) | null = null;
  private note: string = "";
  private result: Object | null = null;

  /** @internal */
  constructor(
    private readonly work: (argument: A) => R,
    private readonly argument: A,
  ) {}

  /**
   * Catches an SQLSTATE, or a whole class given by its two characters. Call it again to add more.
   */
  catching(sqlstate: string): Attempt<A, R> {
    const length = sqlstate.length;
    const isWellFormed = sqlstate.toUpperCase() == sqlstate && !sqlstate.includes(" ");
    assert(
      isWellFormed && (length == 2 || length == SQLSTATE_LENGTH),
      "an SQLSTATE has five capitals or digits, and its class has two",
    );
    this.prefixes += sqlstate.padEnd(SQLSTATE_LENGTH);
    return this;
  }

  catchingAny(): Attempt<A, R> {
    this.prefixes = "".padEnd(SQLSTATE_LENGTH);
    return this;
  }

  /**
   * `cleanUp` runs however the work ends. An error may have reset the module's globals by then, so
   * pass what it needs in `note`.
   */
  finally(cleanUp: (note: string) => void, note: string = ""): Attempt<A, R> {
    assert(!this.cleanUp, "an attempt has only one clean-up");
    this.cleanUp = cleanUp;
    this.note = note;
    return this;
  }

  /**
   * An error undoes what the work wrote to the database. An error that is not caught is rethrown.
   */
  run(): Outcome<R> {
    while (reserves.length < RESERVE_COUNT) reserves.push(new ArrayBuffer(RESERVE_SIZE));
    const mark = markKept();
    const slots = allocateSlots(RequestSlot.Count);
    const perform = (slot: Slot): void => changetype<Attempt<A, R>>(<usize>slot.bits).perform();
    writeCallback(slots.plus(RequestSlot.Work), perform, changetype<usize>(this));
    writeCallback(slots.plus(RequestSlot.CleanUp), runCleanUp, changetype<usize>(this.cleanUp));
    writeString(slots.plus(RequestSlot.Note), this.note);
    writeString(slots.plus(RequestSlot.Prefixes), this.prefixes);
    keepUntilCallEnds(this);
    const error = send(slots) ? readError(slots) : null;
    releaseKept(mark);
    return new Outcome<R>(this.result, error);
  }

  private perform(): void {
    if (isVoid<R>()) this.work(this.argument);
    else this.result = new Nullable<R>(this.work(this.argument));
  }
}

function writeCallback(slots: Slot, callback: (slot: Slot) => void, argument: usize): void {
  writeInteger(slots, changetype<usize>(callback));
  writeInteger(slots.plus(1), argument);
}

/**
 * The clean-up may run in a new instance of the module, so the host keeps the note and passes it.
 */
function runCleanUp(slot: Slot): void {
  changetype<(note: string) => void>(<usize>slot.bits)(readString(slot.plus(1)));
}

/**
 * Makes room for the clean-up and the error. The failed work's frames are still on the collector's
 * shadow stack, below the address in the slot, and would keep their objects alive.
 */
function recover(slot: Slot): void {
  const isOutOfMemory = slot.length != 0;
  if (isOutOfMemory && reserves.length > 0) reserves.pop();
  memory.fill(__stack_pointer, 0, <usize>slot.bits - __stack_pointer);
}

/**
 * Runs the attempt, and says whether it caught an error. An error skips the code that pops the
 * collector's shadow stack, so the stack pointer is restored here.
 */
function send(slots: Slot): bool {
  if (ASC_RUNTIME == Runtime.Stub) {
    raise("0A000", 'an attempt needs "memory": "collected"');
    return false;
  } else {
    const stack = __stack_pointer;
    writeCallback(slots.plus(RequestSlot.Recover), recover, stack);
    const hasFailed = hostAttempt(slots);
    __stack_pointer = stack;
    return hasFailed;
  }
}
