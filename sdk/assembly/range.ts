export class Bound<T> {
  constructor(
    readonly value: T,
    readonly isInclusive: bool,
  ) {}
}

/** One of SQL's ranges. A null bound means that the range is unbounded on that side. */
export class Range<T> {
  constructor(
    readonly lower: Bound<T> | null,
    readonly upper: Bound<T> | null,
    readonly isEmpty: bool = false,
  ) {}
}
