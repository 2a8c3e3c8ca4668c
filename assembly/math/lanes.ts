// Some processors multiply eight pairs of 52-bit numbers at once, and the host lends that too: 32
// vectors of eight 64-bit lanes (ext/host/lanes.h). They belong to one call of one function, and a
// function that uses them traps on entry unless `hasLanes` is true.

export type Vector = i32;

@external("host", "has_lanes")
export declare function hasLanes(): bool;

@external("host", "lanes_fill")
export declare function lanesFill(vector: Vector, value: i64): void;

@external("host", "lanes_load")
export declare function lanesLoad(vector: Vector, address: usize): void;

@external("host", "lanes_store")
export declare function lanesStore(vector: Vector, address: usize): void;

@external("host", "lanes_first")
export declare function lanesFirst(vector: Vector): i64;

/** Each lane moves down by one. The last gets the first of `next`, or zero if that is -1. */
@external("host", "lanes_shift")
export declare function lanesShift(vector: Vector, next: Vector): void;

@external("host", "lanes_add")
export declare function lanesAdd(sum: Vector, other: Vector): void;

/** sum += the low 52 bits of a * b, of which only the low 52 bits count */
@external("host", "lanes_add_low_product")
export declare function lanesAddLowProduct(sum: Vector, a: Vector, b: Vector): void;

/** sum += the high 52 bits of that product */
@external("host", "lanes_add_high_product")
export declare function lanesAddHighProduct(sum: Vector, a: Vector, b: Vector): void;
