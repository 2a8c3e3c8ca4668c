// The functions that the guest imports from ext/host/.

/** These numbers continue those of the SDK's LogLevel. */
export const enum Severity {
  Error = 10,
  ErrorOnReturn,
  /** An abort outside the project's own code. The host adds the project's line, if it knows one. */
  LibraryFault,
}

/** `sqlstate` is five characters. The texts are in the database's encoding. */
@external("host", "report")
export declare function report(
  severity: i32,
  sqlstate: usize,
  message: usize,
  messageLength: i32,
  detail: usize,
  detailLength: i32,
  hint: usize,
  hintLength: i32,
): void;

/** Copies an argument's bytes, or the slots of its parts, to `target`. */
@external("host", "fetch")
export declare function fetchValue(handle: u32, target: usize): void;

export const enum Recoded {
  Impossible = -1,
  Unchanged = -2,
}

/** Converts between UTF-8 and the database's encoding. Gives the new length, or a `Recoded`. */
@external("host", "recode")
export declare function recode(
  toDatabase: bool,
  source: usize,
  length: i32,
  target: usize,
  capacity: i32,
): i32;

/** Lets a pending cancel end the call. */
@external("host", "poll")
export declare function pollInterrupts(): void;

/** Gives whole pages back to the system. Their contents are lost. */
@external("host", "discard")
export declare function discardPages(start: usize, length: usize): void;

/** In a checked build, tells the address sanitizer which bytes may be touched. */
@external("host", "mark")
export declare function markAccessible(start: usize, length: usize, accessible: bool): void;

/** Copies from the generator's constants.bin, which stays outside the memory and is never written. */
@external("host", "constants")
export declare function readConstants(target: usize, offset: i32, length: i32): void;

/** Tells the host whether the memory holds secrets. While it does, an error wipes it at once. */
@external("host", "secrets")
export declare function noteSecrets(hasSecrets: bool): void;

/** Returns `value`, which the constant-time checker treats as public from then on. */
@external("host", "disclose")
export declare function discloseToHost(reason: i32, value: u64): u64;

/** Returns `value` through an optimisation barrier, so that no compiler can reason about it. */
@external("host", "opaque")
export declare function opaque(value: i64): i64;

/**
 * The source location (file and line) of the project's code that is running.
 * loader/compile/2-glue/source-locations.ts adds the calls.
 */
@external("host", "get_place")
export declare function getPlace(): u32;

@external("host", "set_place")
export declare function setPlace(place: u32): void;
