// Tells one class when the collector frees an object of it. The compiler's own `__finalize` can be
// defined only once, and is left for the project.

let watchedClass: u32 = u32.MAX_VALUE;
let finalize: ((object: usize) => void) | null = null;

/** `callback` runs in the middle of a collection, so it must allocate nothing. */
export function finalizeWith<T>(callback: (object: usize) => void): void {
  watchedClass = idof<T>();
  finalize = callback;
}

@inline
@global
export function __beforeFree(object: usize, classId: u32): void {
  if (classId == watchedClass) finalize!(object);
}
