/** The digits of a scalar that are not zero, from the lowest place up. */
export class Digits {
  count: i32 = 0;
  private readonly start: usize;

  constructor(private readonly capacity: i32) {
    this.start = heap.alloc(8 * capacity);
  }

  @inline
  add(place: i32, value: i32): void {
    assert(this.count < this.capacity, "a scalar has too many digits");
    const address = this.start + 8 * this.count++;
    store<i32>(address, place);
    store<i32>(address, value, 4);
  }

  @inline
  placeAt(index: i32): i32 {
    return load<i32>(this.addressOf(index));
  }

  @inline
  valueAt(index: i32): i32 {
    return load<i32>(this.addressOf(index), 4);
  }

  /** 1 or -1 */
  @inline
  signAt(index: i32): i32 {
    return (this.valueAt(index) >> 31) | 1;
  }

  @inline
  private addressOf(index: i32): usize {
    assert(<u32>index < <u32>this.count, "digit index out of range");
    return this.start + 8 * index;
  }
}
