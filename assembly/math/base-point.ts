// Points that are multiplied again and again, and the policy for which of them get a table.
// A table costs about 15 signature checks to fill, and makes each later one about four times faster.

import { Curve, Point } from "./curve";
import { LadderTerm, sumTermsVartime } from "./ladder";
import { addFromTableVartime, fillTable, TABLE_SIZE } from "./point-table";

const TABLE_COUNT = 24;
/** A point gets a table after this many uses, so a short-lived connection never fills one. */
const USES_UNTIL_HOT = 100;
/** Once every table is taken, refills on a curve are this many slow uses apart: 3% of the work. */
const USES_BETWEEN_EVICTIONS = 512;

class Table {
  /** Counts the fillings, so that a point can tell whether the table is still its own. */
  generation: u64 = 0;
  lastUse: u64 = 0;

  constructor(readonly entries: usize) {}
}

const TABLES = new StaticArray<Table>(TABLE_COUNT);
/** Its pages cost nothing until a table is filled. */
const TABLE_MEMORY = heap.alloc(TABLE_COUNT * TABLE_SIZE);
for (let index = 0; index < TABLE_COUNT; index++) {
  TABLES[index] = new Table(TABLE_MEMORY + index * TABLE_SIZE);
}
let clock: u64 = 0;

function leastRecentlyUsedTable(): Table {
  let oldest = TABLES[0];
  for (let index = 1; index < TABLE_COUNT; index++) {
    if (TABLES[index].lastUse < oldest.lastUse) oldest = TABLES[index];
  }
  return oldest;
}

export class BasePoint {
  private table: Table | null = null;
  private generation: u64 = 0;
  private slowUses: i32 = 0;

  constructor(
    readonly curve: Curve,
    readonly point: Point,
  ) {}

  get isHot(): bool {
    const table = this.table;
    return table != null && table.generation == this.generation;
  }

  makeHot(): void {
    const table = leastRecentlyUsedTable();
    table.generation++;
    table.lastUse = ++clock;
    fillTable(this.curve, table.entries, this.point);
    this.table = table;
    this.generation = table.generation;
    this.slowUses = 0;
    this.curve.slowUsesSinceFill = 0;
  }

  /** Counts one use, and fills a table if it is time. */
  private use(): void {
    if (this.isHot) {
      this.table!.lastUse = ++clock;
      return;
    }
    const curve = this.curve;
    curve.slowUsesSinceFill++;
    this.slowUses = min(this.slowUses + 1, USES_UNTIL_HOT);
    if (this.slowUses < USES_UNTIL_HOT) return;
    const isFree = leastRecentlyUsedTable().lastUse == 0;
    if (isFree || curve.slowUsesSinceFill >= USES_BETWEEN_EVICTIONS) this.makeHot();
  }

  /** Gives a * this + b * other, for scalars below the order. */
  combineVartime(a: usize, other: BasePoint, b: usize): Point {
    const curve = this.curve;
    this.use();
    other.use();
    const terms: LadderTerm[] = [];
    if (!this.isHot) terms.push(new LadderTerm(curve, this.point, a));
    if (!other.isHot) terms.push(new LadderTerm(curve, other.point, b));
    const sum = sumTermsVartime(curve, terms);
    if (this.isHot) addFromTableVartime(curve, sum, this.table!.entries, a);
    if (other.isHot) addFromTableVartime(curve, sum, other.table!.entries, b);
    return sum;
  }
}
