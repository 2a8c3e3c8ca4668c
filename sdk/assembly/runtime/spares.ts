// Free lists of small blocks ("spares") that the collector has freed, one list for each size. The
// allocator would merge each freed block with its neighbours, only to split it off again.

import { AL_BITS, AL_MASK, BLOCK, BLOCK_OVERHEAD } from "rt/common";

/** Sizes count in units of the alignment, with the block's header. */
const MAX_UNITS: usize = 16;
/** Spares come only from a zone at the start of the heap, a sixty-fourth of the memory in size. */
const ZONE_BYTES_PER_PAGE: usize = 1024;

/** For each size, the address of the first spare. Each spare holds the address of the next. */
const FIRSTS = memory.data((<i32>MAX_UNITS + 1) * sizeof<usize>(), 4);

@inline
function listOf(units: usize): usize {
  return FIRSTS + units * sizeof<usize>();
}

@inline
@global
export function __takeSpare(size: usize): usize {
  const units = (size + BLOCK_OVERHEAD + AL_MASK) >> AL_BITS;
  const spare = units <= MAX_UNITS ? load<usize>(listOf(units)) : 0;
  if (!spare) return __alloc(size);
  store<usize>(listOf(units), load<usize>(spare));
  return spare;
}

/** Keeps only blocks at the start of the heap. Elsewhere they would fragment the free space. */
@inline
@global
export function __keepSpare(payload: usize): void {
  // The header's low bits are flags, which the shift drops.
  const units = (changetype<BLOCK>(payload - BLOCK_OVERHEAD).mmInfo + BLOCK_OVERHEAD) >> AL_BITS;
  const isInZone = payload - __heap_base < <usize>memory.size() * ZONE_BYTES_PER_PAGE;
  if (units > MAX_UNITS || !isInZone) return __free(payload);
  store<usize>(payload, load<usize>(listOf(units)));
  store<usize>(listOf(units), payload);
}
