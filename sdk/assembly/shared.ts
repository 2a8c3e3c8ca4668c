// Values that all the server's processes share, as JSON. sdk/c/shared.c is the other side.

import { Bytes } from "./encoding/bytes";
import { Form } from "./json-form";
import { Slot } from "./slot";
import { allocateSlots, readBytes, readParts, writeBytes } from "./wire";

@external("host", "read_shared")
declare function hostRead(number: i32, slot: Slot): void;

@external("host", "list_shared")
declare function hostList(number: i32, answer: Slot): void;

@external("host", "swap_shared")
declare function hostSwap(number: i32, slots: Slot): bool;

/** One of the host's maps in shared memory. Null bytes stand for a key that has no value. */
export class Store<T> {
  constructor(
    private readonly number: i32,
    private readonly form: Form<T>,
    private readonly initial: T,
  ) {}

  read(key: Bytes): Bytes | null {
    const mark = markKept();
    const slot = allocateSlots(1);
    writeBytes(slot, key);
    hostRead(this.number, slot);
    const bytes: Bytes | null = slot.isNull ? null : readBytes(slot);
    releaseKept(mark);
    return bytes;
  }

  keys(): Bytes[] {
    const mark = markKept();
    const answer = allocateSlots(1);
    hostList(this.number, answer);
    const parts = readParts(answer);
    const keys = new Array<Bytes>(answer.length);
    for (let index = 0; index < keys.length; index++) keys[index] = readBytes(parts.plus(index));
    releaseKept(mark);
    return keys;
  }

  valueOf(bytes: Bytes | null): T {
    return this.form.decodeOr(bytes, this.initial);
  }

  set(key: Bytes, value: T): void {
    this.replace(key, this.form.encode(value));
  }

  /** Says whether the key had a value. */
  replace(key: Bytes, bytes: Bytes | null): bool {
    let found = this.read(key);
    while (!this.swap(key, found, bytes)) found = this.read(key);
    return found !== null;
  }

  update<A>(key: Bytes, change: (value: T, argument: A) => T, argument: A): T {
    while (true) {
      const found = this.read(key);
      const changed = change(this.valueOf(found), argument);
      if (this.swap(key, found, this.form.encode(changed))) return changed;
    }
  }

  private swap(key: Bytes, expected: Bytes | null, replacement: Bytes | null): bool {
    const mark = markKept();
    const slots = allocateSlots(3);
    writeBytes(slots, key);
    writeOptional(slots.plus(1), expected);
    writeOptional(slots.plus(2), replacement);
    const hasSwapped = hostSwap(this.number, slots);
    releaseKept(mark);
    return hasSwapped;
  }
}

function writeOptional(slot: Slot, bytes: Bytes | null): void {
  if (bytes) writeBytes(slot, bytes);
  else slot.isNull = true;
}

const UNDECLARED = "a shared value must be marked @sqlShared, and be used within a call";

@lazy
const NO_KEY = new Bytes(0, 0);

/** A value that all connections share. Declare it as a constant that is marked `@sqlShared`. */
export class Shared<T> {
  /** @internal The glue sets this, once the module's own start-up code has run. */
  declared: Store<T> | null = null;

  constructor(/** @internal */ readonly initial: T) {}

  get(): T {
    return this.store.valueOf(this.store.read(NO_KEY));
  }

  set(value: T): void {
    this.store.set(NO_KEY, value);
  }

  /**
   * Stores and returns the result of `change`. If another process changes the value meanwhile,
   * `change` is called again.
   */
  update<A>(change: (value: T, argument: A) => T, argument: A): T {
    return this.store.update<A>(NO_KEY, change, argument);
  }

  private get store(): Store<T> {
    return assert(this.declared, UNDECLARED);
  }
}

/** Like Shared, with a value for each key. A key that is absent has the initial value. */
export class SharedMap<K, V> {
  /** @internal The glue sets this and `keyForm`. */
  declared: Store<V> | null = null;
  /** @internal */
  keyForm: Form<K> | null = null;

  constructor(/** @internal */ readonly initial: V) {}

  has(key: K): bool {
    return this.store.read(this.encode(key)) !== null;
  }

  get(key: K): V {
    return this.store.valueOf(this.store.read(this.encode(key)));
  }

  set(key: K, value: V): void {
    this.store.set(this.encode(key), value);
  }

  update<A>(key: K, change: (value: V, argument: A) => V, argument: A): V {
    return this.store.update<A>(this.encode(key), change, argument);
  }

  /** Says whether the key was there. */
  delete(key: K): bool {
    return this.store.replace(this.encode(key), null);
  }

  /** In no particular order. */
  keys(): K[] {
    const stored = this.store.keys();
    const keys = new Array<K>(stored.length);
    for (let index = 0; index < keys.length; index++)
      keys[index] = this.keyForm!.decode(stored[index]);
    return keys;
  }

  private encode(key: K): Bytes {
    // Adding 0 makes -0 the same key as 0.
    return this.keyForm!.encode(isFloat<K>() ? key + 0 : key);
  }

  private get store(): Store<V> {
    return assert(this.declared, UNDECLARED);
  }
}
