// Types that pass to and from PostgreSQL as text. PostgreSQL checks the text when it receives it.

import { calculate } from "./arithmetic";
import { parseDecimal } from "./decimal";
import { Jsonb } from "./jsonb";

/** SQL's numeric, with every digit. */
export class Numeric {
  constructor(readonly text: string) {}

  static fromInteger(value: i64): Numeric {
    return new Numeric(value.toString());
  }

  static fromNumber(value: f64): Numeric {
    return calculate<Numeric, f64, i32>("float8_numeric", value, 0);
  }

  toNumber(): f64 {
    return parseDecimal<f64>(this.text);
  }

  toString(): string {
    return this.text;
  }

  plus(other: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_add", this, other);
  }

  minus(other: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_sub", this, other);
  }

  times(other: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_mul", this, other);
  }

  dividedBy(other: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_div", this, other);
  }

  modulo(other: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_mod", this, other);
  }

  power(exponent: Numeric): Numeric {
    return calculate<Numeric, Numeric, Numeric>("numeric_power", this, exponent);
  }

  /** Negative if this is less than `other`, 0 if they are equal, and otherwise positive. */
  compare(other: Numeric): i32 {
    return calculate<i32, Numeric, Numeric>("numeric_cmp", this, other);
  }

  round(decimals: i32 = 0): Numeric {
    return calculate<Numeric, Numeric, i32>("numeric_round", this, decimals);
  }

  truncate(decimals: i32 = 0): Numeric {
    return calculate<Numeric, Numeric, i32>("numeric_trunc", this, decimals);
  }

  negated(): Numeric {
    return calculate<Numeric, Numeric, i32>("numeric_uminus", this, 0);
  }

  abs(): Numeric {
    return calculate<Numeric, Numeric, i32>("numeric_abs", this, 0);
  }

  sqrt(): Numeric {
    return calculate<Numeric, Numeric, i32>("numeric_sqrt", this, 0);
  }

  /** Rounds, as a cast to bigint does. */
  toInteger(): i64 {
    return calculate<i64, Numeric, i32>("numeric_int8", this, 0);
  }
}

/** SQL's inet. */
export class Inet {
  constructor(readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

/** SQL's json, exactly as it was written. */
export class Json {
  constructor(readonly text: string) {}

  toJsonb(): Jsonb {
    return Jsonb.parse(this.text);
  }

  toString(): string {
    return this.text;
  }
}
