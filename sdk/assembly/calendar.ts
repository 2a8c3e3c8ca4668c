// Dates and times that have no time zone.

import { calculate } from "./arithmetic";
import { Timestamp } from "./time";

const DAY_MICROSECONDS: i64 = 86_400_000_000;
/** The calendar repeats after 400 years. */
const CYCLE_YEARS = 400;
const CYCLE_DAYS = 146_097;

function floorDivide(dividend: i64, divisor: i64): i64 {
  return dividend / divisor - (dividend % divisor < 0 ? 1 : 0);
}

/** The number of days from 2000-01-01 to the first of a month. */
function daysUntil(year: i64, month: i32): i64 {
  // With years that start in March, a leap day is the last of its year.
  const years = year - 2000 - (month <= 2 ? 1 : 0);
  const monthsAfterMarch = (month + 9) % 12;
  const leapDays = floorDivide(years, 4) - floorDivide(years, 100) + floorDivide(years, 400);
  const januaryAndFebruary = 31 + 29;
  return 365 * years + leapDays + (153 * monthsAfterMarch + 2) / 5 + januaryAndFebruary;
}

/** SQL's date. */
export class CalendarDate {
  /** Days since 2000-01-01. The least and greatest i32 are the infinities. */
  constructor(readonly days: i32) {}

  /** Months count from 1, and the year 0 is 1 BC. */
  static of(year: i32, month: i32, day: i32): CalendarDate {
    const days = daysUntil(year, month) + day - 1;
    const isInMonth =
      month >= 1 &&
      month <= 12 &&
      day >= 1 &&
      days < daysUntil(<i64>year + month / 12, (month % 12) + 1);
    assert(isInMonth && abs(days) < i32.MAX_VALUE, "there is no such date");
    return new CalendarDate(<i32>days);
  }

  get isFinite(): bool {
    return this.days != i32.MIN_VALUE && this.days != i32.MAX_VALUE;
  }

  get year(): i32 {
    assert(this.isFinite, "the date is infinite");
    let year = 2001 + floorDivide(<i64>this.days * CYCLE_YEARS, CYCLE_DAYS);
    while (daysUntil(year, 1) > this.days) year--;
    return <i32>year;
  }

  get month(): i32 {
    const year = this.year;
    let month = 12;
    while (daysUntil(year, month) > this.days) month--;
    return month;
  }

  get day(): i32 {
    return <i32>(this.days - daysUntil(this.year, this.month)) + 1;
  }

  plusDays(days: i32): CalendarDate {
    return calculate<CalendarDate, CalendarDate, i32>("date_pli", this, days);
  }

  daysSince(other: CalendarDate): i32 {
    return calculate<i32, CalendarDate, CalendarDate>("date_mi", this, other);
  }

  plus(interval: Interval): LocalTimestamp {
    return calculate<LocalTimestamp, CalendarDate, Interval>("date_pl_interval", this, interval);
  }

  minus(interval: Interval): LocalTimestamp {
    return calculate<LocalTimestamp, CalendarDate, Interval>("date_mi_interval", this, interval);
  }

  at(time: Time): LocalTimestamp {
    return calculate<LocalTimestamp, CalendarDate, Time>("datetime_timestamp", this, time);
  }
}

/** SQL's time. */
export class Time {
  /** Since midnight. */
  constructor(readonly microseconds: i64) {}

  plus(interval: Interval): Time {
    return calculate<Time, Time, Interval>("time_pl_interval", this, interval);
  }

  minus(interval: Interval): Time {
    return calculate<Time, Time, Interval>("time_mi_interval", this, interval);
  }

  since(other: Time): Interval {
    return calculate<Interval, Time, Time>("time_mi_time", this, other);
  }
}

/** SQL's timestamp. */
export class LocalTimestamp {
  /** Microseconds since 2000-01-01 00:00. The least and greatest i64 are the infinities. */
  constructor(readonly microseconds: i64) {}

  get isFinite(): bool {
    return this.microseconds != i64.MIN_VALUE && this.microseconds != i64.MAX_VALUE;
  }

  get date(): CalendarDate {
    if (!this.isFinite)
      return new CalendarDate(this.microseconds < 0 ? i32.MIN_VALUE : i32.MAX_VALUE);
    return new CalendarDate(<i32>((this.microseconds - this.time.microseconds) / DAY_MICROSECONDS));
  }

  get time(): Time {
    assert(this.isFinite, "the timestamp is infinite");
    const rest = this.microseconds % DAY_MICROSECONDS;
    return new Time(rest < 0 ? rest + DAY_MICROSECONDS : rest);
  }

  plus(interval: Interval): LocalTimestamp {
    return calculate<LocalTimestamp, LocalTimestamp, Interval>(
      "timestamp_pl_interval",
      this,
      interval,
    );
  }

  minus(interval: Interval): LocalTimestamp {
    return calculate<LocalTimestamp, LocalTimestamp, Interval>(
      "timestamp_mi_interval",
      this,
      interval,
    );
  }

  since(other: LocalTimestamp): Interval {
    return calculate<Interval, LocalTimestamp, LocalTimestamp>("timestamp_mi", this, other);
  }

  /** As `since`, but in years and months too, as SQL's age gives it. */
  age(birth: LocalTimestamp): Interval {
    return calculate<Interval, LocalTimestamp, LocalTimestamp>("timestamp_age", this, birth);
  }

  /** As SQL's date_trunc. */
  truncate(unit: string): LocalTimestamp {
    return calculate<LocalTimestamp, string, LocalTimestamp>("timestamp_trunc", unit, this);
  }

  atTimeZone(zone: string): Timestamp {
    return calculate<Timestamp, string, LocalTimestamp>("timestamp_zone", zone, this);
  }
}

/** SQL's interval. */
export class Interval {
  constructor(
    readonly months: i32,
    readonly days: i32,
    readonly microseconds: i64,
  ) {}

  plus(other: Interval): Interval {
    return calculate<Interval, Interval, Interval>("interval_pl", this, other);
  }

  minus(other: Interval): Interval {
    return calculate<Interval, Interval, Interval>("interval_mi", this, other);
  }

  times(factor: f64): Interval {
    return calculate<Interval, Interval, f64>("interval_mul", this, factor);
  }

  dividedBy(divisor: f64): Interval {
    return calculate<Interval, Interval, f64>("interval_div", this, divisor);
  }

  /** Negative if this is less than `other`, 0 if they are equal, and otherwise positive. */
  compare(other: Interval): i32 {
    return calculate<i32, Interval, Interval>("interval_cmp", this, other);
  }

  negated(): Interval {
    return calculate<Interval, Interval, i32>("interval_um", this, 0);
  }

  /** As SQL's justify_interval. */
  justified(): Interval {
    return calculate<Interval, Interval, i32>("interval_justify_interval", this, 0);
  }
}
