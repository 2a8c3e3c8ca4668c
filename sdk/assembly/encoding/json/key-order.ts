// Sorts an object's keys as jsonb does. A list of keys is an array of pointers to their nodes.

import { Node } from "./tape";

export const KEY_SIZE: usize = sizeof<usize>();
/** Runs of this many keys are sorted by insertion, and then merged. */
const RUN_SIZE: usize = 16 * KEY_SIZE;

@inline
function compareKeys(left: Node, right: Node): i32 {
  const length = left.length;
  if (length != right.length) return <i32>(length - right.length);
  let difference = 0;
  for (let index: usize = 0; difference == 0 && index < length; index++) {
    difference = <i32>load<u8>(left.start + index) - <i32>load<u8>(right.start + index);
  }
  return difference;
}

/**
 * Sorts `[start, end)` and keeps the last of equal keys. Gives the new end. As much space again
 * after `end` is used as scratch.
 */
export function sortKeys(start: usize, end: usize): usize {
  let mayRepeat = false;
  for (let run = start; run < end; run += RUN_SIZE) {
    if (sortRun(run, min(run + RUN_SIZE, end))) mayRepeat = true;
  }
  for (let width = RUN_SIZE; width < end - start; width *= 2) {
    for (let left = start; left + width < end; left += 2 * width) {
      merge(left, left + width, min(left + 2 * width, end), end);
    }
    mayRepeat = true;
  }
  return mayRepeat ? dropRepeats(start, end) : end;
}

/** Sorts by insertion, and says whether any two keys were equal. */
function sortRun(start: usize, end: usize): bool {
  let repeats = false;
  for (let next = start + KEY_SIZE; next < end; next += KEY_SIZE) {
    const key = load<Node>(next);
    let slot = next;
    for (; slot > start; slot -= KEY_SIZE) {
      const before = load<Node>(slot - KEY_SIZE);
      const order = compareKeys(before, key);
      if (order == 0) repeats = true;
      if (order <= 0) break;
      store<Node>(slot, before);
    }
    store<Node>(slot, key);
  }
  return repeats;
}

function merge(start: usize, middle: usize, end: usize, scratch: usize): void {
  memory.copy(scratch, start, middle - start);
  const leftEnd = scratch + middle - start;
  let right = middle;
  for (let left = scratch, target = start; left < leftEnd; target += KEY_SIZE) {
    if (right < end && compareKeys(load<Node>(right), load<Node>(left)) < 0) {
      store<Node>(target, load<Node>(right));
      right += KEY_SIZE;
    } else {
      store<Node>(target, load<Node>(left));
      left += KEY_SIZE;
    }
  }
}

function dropRepeats(start: usize, end: usize): usize {
  let target = start;
  for (let at = start; at < end; at += KEY_SIZE) {
    const key = load<Node>(at);
    if (at + KEY_SIZE < end && compareKeys(key, load<Node>(at + KEY_SIZE)) == 0) continue;
    store<Node>(target, key);
    target += KEY_SIZE;
  }
  return target;
}
