// Keeps streams and aggregates' states alive between calls, by their handles from sdk/c/handles.c.

@lazy
const held = new Array<Object | null>();

export function hold(number: i64, object: Object | null): void {
  held[<i32>number] = object;
}

export function heldAs<T>(number: i64): T {
  return held[<i32>number]! as T;
}
