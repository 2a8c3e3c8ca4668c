/**
 * Makes a type's seeded hash of 64 bits from its `hash`. It decides which partition holds a stored
 * row, so it must never change.
 */
export function extendHash(hash: i32, seed: i64): i64 {
  // PostgreSQL requires that the seed 0 leaves the plain hash in the low half.
  if (seed == 0) return <u32>hash;
  // The steps of SplitMix64, so that every bit of the hash reaches the low bits.
  let mixed = <u64>seed + <u64>(<u32>hash) * 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}
