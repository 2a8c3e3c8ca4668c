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

  static empty<T>(): Range<T> {
    return new Range<T>(null, null, true);
  }

  /** The range that holds every value. */
  static infinite<T>(): Range<T> {
    return new Range<T>(null, null);
  }

  /** Whether it is unbounded on both sides. */
  get isInfinite(): bool {
    return !this.isEmpty && !this.lower && !this.upper;
  }
}
