// A public key's point, and the policy for when it gets a table. In units of a check with no table:
//
//   State  Table            From its  Filling the table  Each check
//   Cold   None             1st use                      1
//   Warm   Small: 2-5 KiB   2nd use   0.7                0.5
//   Hot    Large: 280 KiB   100th     20                 0.3

import { Bytes } from "pgjwt-wasm/sdk/unstable";
import {
  fillSmallTableVartime,
  multiplyByLadderVartime,
  multiplyBySmallTableVartime,
  SMALL_TABLE_LENGTH,
} from "./ladder";
import { allocatePoint, PointList, sizeOfPoint } from "./point-list";
import {
  addFromGeneratorVartime,
  addFromTableVartime,
  fillTableVartime,
  GeneratorTable,
} from "./point-table";
import { GroupOrder, Scalar } from "./scalar";
import {
  findLargeTableVartime,
  findSharedSlot,
  leastRecentlyUsedSlot,
  Slot,
  tableClock,
} from "./table-slots";

/** By then a large table would have saved most of what it costs. */
const USES_UNTIL_HOT = 100;

export const enum Heat {
  Cold,
  Warm,
  Hot,
}

export class Group {
  constructor(
    readonly order: GroupOrder,
    readonly generator: GeneratorTable,
  ) {}
}

/** `P` is the form of point that sums are kept in, and `T` that of a table's entries. */
export class KeyPoint<P, T> {
  /** The table is this key's only while the slot still has `generation`. */
  private slot: Slot | null = null;
  private table: PointList<T> = changetype<PointList<T>>(0);
  private heatOfTable: Heat = Heat.Cold;
  private generation: u64 = 0;

  /** Uses without a large table. The key tries to get one after each run of USES_UNTIL_HOT. */
  private uses: u64 = 0;
  /** These two are times on the tables' clock. */
  private lastUse: u64 = 0;
  private startOfRun: u64 = 0;

  /** `point` must have a Z of 1. */
  constructor(
    private readonly group: Group,
    readonly point: P,
  ) {}

  get heat(): Heat {
    const slot = this.slot;
    return slot != null && slot.generation == this.generation ? this.heatOfTable : Heat.Cold;
  }

  /** Gives a * the generator + b * this. */
  combineVartime(a: Scalar, b: Scalar): P {
    const order = this.group.order;
    const sum = allocatePoint<P>();
    if (this.heat != Heat.Hot) this.countUseVartime();
    const heat = this.heat;
    if (heat != Heat.Cold) this.slot!.noteUse();
    if (heat == Heat.Hot) {
      sum.setIdentity();
      addFromTableVartime<P, T>(sum, this.table, b, order);
    } else if (heat == Heat.Warm) {
      multiplyBySmallTableVartime<P, T>(sum, this.table, b, order);
    } else {
      multiplyByLadderVartime<P, T>(sum, this.point, b, order);
    }
    addFromGeneratorVartime<P, T>(sum, this.group.generator, a, order);
    this.lastUse = tableClock();
    return sum;
  }

  /** The key stays cold if no slot can be spared. */
  tryToWarmVartime(): void {
    const size = SMALL_TABLE_LENGTH * sizeOfPoint<T>();
    const slot = findSharedSlot(size, this.lastUse);
    if (!slot) return;
    const table = slot.allocate(size);
    fillSmallTableVartime<P, T>(changetype<PointList<T>>(table), this.point, this.group.order);
    this.adopt(slot, table, Heat.Warm);
  }

  makeHotVartime(slot: Slot): void {
    const order = this.group.order;
    slot.empty();
    fillTableVartime<P, T>(changetype<PointList<T>>(slot.entries), this.point, order);
    slot.assign(order, this.coordinates);
    this.adopt(slot, slot.entries, Heat.Hot);
  }

  /** Every form of point starts with X and Y. */
  private get coordinates(): Bytes {
    const start = changetype<usize>(this.point);
    return new Bytes(start, <i32>(changetype<usize>(this.point.Z) - start));
  }

  private adopt(slot: Slot, table: usize, heat: Heat): void {
    this.slot = slot;
    this.generation = slot.generation;
    this.table = changetype<PointList<T>>(table);
    this.heatOfTable = heat;
  }

  private countUseVartime(): void {
    const found = findLargeTableVartime(this.group.order, this.coordinates);
    if (found) return this.adopt(found, found.entries, Heat.Hot);
    if (this.uses % USES_UNTIL_HOT == 0) this.startOfRun = tableClock();
    if (++this.uses % USES_UNTIL_HOT == 0) {
      // A slot that was used during the run is kept, so keys in turn do not take each other's tables.
      const slot = leastRecentlyUsedSlot();
      if (slot.lastUse <= this.startOfRun) return this.makeHotVartime(slot);
    }
    if (this.uses > 1 && this.heat == Heat.Cold) this.tryToWarmVartime();
  }
}
