// benchmarks/sdk/routines.ts has the same in PL/pgSQL.

import { prepare, Trigger } from "pgjwt-wasm/sdk";

@sql({ volatility: "immutable" })
export function wasmText(value: string): string {
  return value;
}

@sql({ volatility: "immutable" })
export function wasmList(value: i32[]): i32[] {
  return value;
}

@sql({ volatility: "immutable" })
export function wasmSum(list: i32[]): i32 {
  let sum = 0;
  for (let index = 0; index < list.length; index++) sum += list[index];
  return sum;
}

class Item {
  count: i32 = 0;
  name: string = "";
  weight: f64 = 0;
}

@sql({ volatility: "immutable" })
export function wasmDoubled(item: Item): Item {
  item.count *= 2;
  return item;
}

@sql
export function wasmTotal(trigger: Trigger): void {
  const row = trigger.newRow!;
  row.set("total", row.get<i32>("price") * row.get<i32>("quantity"));
}

const PRICE = prepare("SELECT price FROM products WHERE id = $1");

@sql({ volatility: "stable" })
export function wasmPrice(id: i32): i32 {
  return PRICE.bind(id).one<i32>();
}

@sql
export function wasmLatestPrice(id: i32): i32 {
  return wasmPrice(id);
}

@sql({ volatility: "stable" })
export function wasmPrices(count: i32): i64 {
  let sum: i64 = 0;
  for (let id = 1; id <= count; id++) sum += PRICE.bind(id).one<i32>();
  return sum;
}

@sqlAggregate({ volatility: "immutable" })
export class WasmSquares {
  private sum: i64 = 0;

  add(value: i32): void {
    this.sum += <i64>value * value;
  }

  result(): i64 {
    return this.sum;
  }
}
