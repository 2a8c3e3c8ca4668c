import { calculate } from "./arithmetic";
import { Interval, LocalTimestamp } from "./calendar";

/** The seconds from the Unix epoch (1970) to PostgreSQL's epoch (2000). */
export const EPOCH_SECONDS: i64 = 946_684_800;

/** SQL's timestamptz. */
export class Timestamp {
  /** Microseconds since 2000-01-01 00:00 UTC. The least and greatest i64 are the infinities. */
  constructor(readonly microseconds: i64) {}

  static fromUnixMilliseconds(milliseconds: i64): Timestamp {
    const shifted = milliseconds - EPOCH_SECONDS * 1000;
    assert(
      abs(<f64>milliseconds) < 9.224e15 && abs(shifted) < i64.MAX_VALUE / 1000,
      "timestamp out of range",
    );
    return new Timestamp(shifted * 1000);
  }

  get isFinite(): bool {
    return this.microseconds != i64.MIN_VALUE && this.microseconds != i64.MAX_VALUE;
  }

  /** Rounds down. */
  toUnixMilliseconds(): i64 {
    assert(this.isFinite, "the timestamp is infinite");
    const rounding: i64 = this.microseconds % 1000 < 0 ? 1 : 0;
    return this.microseconds / 1000 - rounding + EPOCH_SECONDS * 1000;
  }

  plus(interval: Interval): Timestamp {
    return calculate<Timestamp, Timestamp, Interval>("timestamptz_pl_interval", this, interval);
  }

  minus(interval: Interval): Timestamp {
    return calculate<Timestamp, Timestamp, Interval>("timestamptz_mi_interval", this, interval);
  }

  since(other: Timestamp): Interval {
    return calculate<Interval, Timestamp, Timestamp>("timestamp_mi", this, other);
  }

  /** As `since`, but in years and months too, as SQL's age gives it. */
  age(birth: Timestamp): Interval {
    return calculate<Interval, Timestamp, Timestamp>("timestamptz_age", this, birth);
  }

  /** As SQL's date_trunc. */
  truncate(unit: string): Timestamp {
    return calculate<Timestamp, string, Timestamp>("timestamptz_trunc", unit, this);
  }

  atTimeZone(zone: string): LocalTimestamp {
    return calculate<LocalTimestamp, string, Timestamp>("timestamptz_zone", zone, this);
  }
}

/** SQL's tstzrange. A null bound means that the range is unbounded on that side. */
export class TimestampRange {
  constructor(
    readonly lower: Timestamp | null,
    readonly upper: Timestamp | null,
    readonly includesLower: bool = true,
    readonly includesUpper: bool = false,
    readonly isEmpty: bool = false,
  ) {}

  static empty(): TimestampRange {
    return new TimestampRange(null, null, false, false, true);
  }

  static infinite(): TimestampRange {
    return new TimestampRange(null, null, false, false);
  }

  get isInfinite(): bool {
    return !this.isEmpty && !this.lower && !this.upper;
  }
}
