import {
  CalendarDate,
  Interval,
  Json,
  JsonbObject,
  LocalTimestamp,
  Nullable,
  Numeric,
  raise,
  Range,
  Stream,
  Time,
  Timestamp,
} from "pgjwt-wasm/sdk";

/**
 * The least value that the given fraction of the values do not exceed.
 * @sqlAggregate({ volatility: "immutable", parallel: "safe" })
 */
export class Percentile {
  private readonly values: f64[] = [];
  private fraction: f64 = 0;

  add(value: f64, fraction: f64): void {
    if (!(fraction >= 0 && fraction <= 1)) raise("22003", "the fraction must be from 0 to 1");
    this.values.push(value);
    this.fraction = fraction;
  }

  result(): Nullable<f64> | null {
    if (this.values.length == 0) return null;
    const rank = <i32>Math.ceil(this.fraction * this.values.length);
    return new Nullable(this.values.sort()[max(rank - 1, 0)]);
  }
}

/**
 * The mean of some amounts, with all the digits that SQL's avg gives.
 * @sqlAggregate({ volatility: "immutable", parallel: "safe", combine: true, moving: true })
 */
export class Mean {
  private count: i64 = 0;
  private sum: Numeric = Numeric.fromInteger(0);

  add(amount: Numeric): void {
    this.count++;
    this.sum = this.sum.plus(amount);
  }

  /** Subtracting cannot undo NaN or an infinity. Giving false has the window summed again. */
  remove(amount: Numeric): bool {
    this.count--;
    this.sum = this.sum.minus(amount);
    return this.sum.text != "NaN";
  }

  combine(other: Mean): void {
    this.count += other.count;
    this.sum = this.sum.plus(other.sum);
  }

  toBytes(): Uint8Array {
    return Uint8Array.wrap(String.UTF8.encode(`${this.count} ${this.sum.text}`));
  }

  static fromBytes(bytes: Uint8Array): Mean {
    const words = String.UTF8.decode(bytes.buffer).split(" ");
    const mean = new Mean();
    mean.count = i64.parse(words[0]);
    mean.sum = new Numeric(words[1]);
    return mean;
  }

  result(): Numeric | null {
    return this.count > 0 ? this.sum.dividedBy(Numeric.fromInteger(this.count)) : null;
  }
}

/**
 * The count of some amounts, and the least and the greatest with all their digits.
 * @sqlAggregate
 */
export class Extremes {
  private count: i64 = 0;
  private least: Numeric | null = null;
  private greatest: Numeric | null = null;

  add(amount: Numeric): void {
    this.count++;
    if (!this.least || amount.compare(this.least!) < 0) this.least = amount;
    if (!this.greatest || amount.compare(this.greatest!) > 0) this.greatest = amount;
  }

  result(): Json {
    const summary = new JsonbObject()
      .set("count", this.count)
      .set("range", [this.least, this.greatest]);
    return new Json(summary.toString());
  }
}

/** @sqlType({ existing: "numeric(5,2)" }) */
type Percentage = Numeric;

/** @sql({ volatility: "immutable", parallel: "safe" }) */
export function percentage(part: Numeric, whole: Numeric): Percentage {
  return part.times(Numeric.fromInteger(100)).dividedBy(whole);
}

class Weekdays extends Stream<CalendarDate> {
  constructor(
    private day: i32,
    private readonly end: i32,
  ) {
    super();
  }

  hasNext(): bool {
    // Day 0, the first of 2000, was a Saturday.
    while (((this.day % 7) + 7) % 7 < 2) this.day++;
    return this.day < this.end;
  }

  next(): CalendarDate {
    return new CalendarDate(this.day++);
  }
}

/**
 * The days from Monday to Friday in a period, which need not have an end.
 * @sql({ volatility: "immutable", parallel: "safe" })
 */
export function weekdays(period: Range<CalendarDate>): Stream<CalendarDate> {
  if (period.isEmpty) return new Weekdays(0, 0);
  const lower = period.lower;
  const upper = period.upper;
  if (!lower || !lower.value.isFinite) raise("22023", "the period must have a start");
  return new Weekdays(lower!.value.days, upper ? upper.value.days : i32.MAX_VALUE);
}

/**
 * The start of the slot of the day that a moment is in.
 * @sql({ volatility: "immutable", parallel: "safe" })
 */
export function timeSlot(moment: LocalTimestamp, width: Interval): Time {
  if (width.months != 0 || width.days != 0 || width.microseconds <= 0) {
    raise("22023", "the width must be more than nothing, and less than a day");
  }
  const time = moment.time.microseconds;
  return new Time(time - (time % width.microseconds));
}

/**
 * The last day of the month that a moment is in, for people in a time zone.
 * @sql({ volatility: "immutable", parallel: "safe", schema: "calendar" })
 */
export function monthEnd(moment: Timestamp, zone: string): CalendarDate {
  const start = moment.atTimeZone(zone).truncate("month");
  return start.plus(new Interval(1, 0, 0)).date.plusDays(-1);
}
