// Reads RFC 8259 JSON in UTF-8, and refuses exactly what `::jsonb` refuses, within a depth limit.

import { Char, hexDigitValue, isDigit } from "../ascii";
import { Bytes, bytesBelow, bytesEqualTo, HIGH_BITS } from "../bytes";
import { toDatabaseEncoding } from "../database-encoding";
import { isSurrogate, joinSurrogates, sequenceLength, writeCodePoint } from "../utf8";
import { JsonType } from "./layout";
import { NUMERIC_OVERHEAD, writeNumeric } from "./numeric";
import { MAX_JSON_DEPTH, Node } from "./tape";
import { JsonValue } from "./value";
import { writeJsonb } from "./writer";

/** Why parsing failed. Each text completes a sentence such as "The payload …". */
export namespace JsonFault {
  export const SYNTAX = "is not valid JSON";
  export const DEPTH = "is nested deeper than the limit of 128 levels";
  export const UTF8 = "is not valid UTF-8";
  export const NUL = "contains \\u0000, which PostgreSQL text cannot hold";
  export const SURROGATE = "contains a lone UTF-16 surrogate";
  export const ENCODING = "contains a character that the database's encoding cannot hold";
  export const NUMBER = "contains a number that is out of PostgreSQL's range";
}

/** PostgreSQL refuses an exponent of this size even on a zero. */
const EXPONENT_LIMIT: i64 = 0x3fffffff;
const FAILED: usize = 0;

/** Each reading method takes an address and gives the one after what it read, or `FAILED`. */
export class JsonParser {
  /** Why `parse` gave null. */
  fault: string = JsonFault.SYNTAX;
  private end: usize = 0;
  private nextNode: Node = changetype<Node>(0);
  /** Where numbers, and strings that differ from their source, are written. */
  private spill: usize = 0;

  parse(text: Bytes): JsonValue | null {
    // Each node uses at least two bytes of text (a character and a separator), except for brackets
    // that are never closed. The depth limit bounds those.
    const maxNodes = <usize>(text.length / 2 + MAX_JSON_DEPTH + 2);
    const tape = heap.alloc(maxNodes * offsetof<Node>());
    const spill = heap.alloc(maxNodes * NUMERIC_OVERHEAD + 2 * text.length);
    this.end = text.end;
    this.nextNode = changetype<Node>(tape);
    this.spill = spill;

    const after = this.value(this.skipSpace(text.start), 0);
    let value: JsonValue | null = null;
    if (after != FAILED && this.skipSpace(after) == this.end) {
      const maxDataSize = text.length + <i32>(this.spill - spill);
      value = JsonValue.fromJsonb(writeJsonb(changetype<Node>(tape), maxDataSize));
    }
    heap.free(spill);
    heap.free(tape);
    return value;
  }

  private fail(fault: string): usize {
    this.fault = fault;
    return FAILED;
  }

  @inline
  private peek(at: usize): u32 {
    return at < this.end ? load<u8>(at) : 0;
  }

  @inline
  private skipSpace(at: usize): usize {
    while (isJsonSpace(this.peek(at))) at++;
    return at;
  }

  @inline
  private addNode(type: JsonType, start: usize, length: usize): Node {
    const node = this.nextNode;
    node.next = node.following;
    node.type = type;
    node.start = start;
    node.length = <u32>length;
    this.nextNode = node.following;
    return node;
  }

  @inline
  private value(at: usize, depth: i32): usize {
    return this.peek(at) == Char.Quote ? this.string(at + 1) : this.nonString(at, depth);
  }

  private nonString(at: usize, depth: i32): usize {
    const first = this.peek(at);
    if (first == Char.OpenBrace) return this.container(at + 1, depth, JsonType.Object);
    if (first == Char.OpenBracket) return this.container(at + 1, depth, JsonType.Array);
    if (first == Char.T) return this.literal(at, "true", JsonType.True);
    if (first == Char.F) return this.literal(at, "false", JsonType.False);
    if (first == Char.N) return this.literal(at, "null", JsonType.Null);
    return this.number(at);
  }

  private container(at: usize, depth: i32, type: JsonType): usize {
    if (depth == MAX_JSON_DEPTH) return this.fail(JsonFault.DEPTH);
    const node = this.addNode(type, 0, 0);
    const closer: u32 = type == JsonType.Object ? Char.CloseBrace : Char.CloseBracket;
    at = this.skipSpace(at);
    if (this.peek(at) == closer) return at + 1;
    for (let count: u32 = 1; ; count++) {
      if (type == JsonType.Object) {
        if (this.peek(at) != Char.Quote) return FAILED;
        at = this.string(at + 1);
        if (at == FAILED) return FAILED;
        at = this.skipSpace(at);
        if (this.peek(at) != Char.Colon) return FAILED;
        at = this.skipSpace(at + 1);
      }
      at = this.value(at, depth + 1);
      if (at == FAILED) return FAILED;
      at = this.skipSpace(at);
      if (this.peek(at) != Char.Comma) {
        node.length = count;
        break;
      }
      at = this.skipSpace(at + 1);
    }
    node.next = this.nextNode;
    return this.peek(at) == closer ? at + 1 : FAILED;
  }

  private literal(at: usize, word: string, type: JsonType): usize {
    for (let index = 0; index < word.length; index++) {
      if (this.peek(at++) != <u32>word.charCodeAt(index)) return FAILED;
    }
    this.addNode(type, 0, 0);
    return at;
  }

  @inline
  private skipDigits(at: usize): usize {
    while (isDigit(this.peek(at))) at++;
    return at;
  }

  private number(at: usize): usize {
    const negative = this.peek(at) == Char.Minus;
    const start = negative ? at + 1 : at;
    const point = this.peek(start) == Char.Zero ? start + 1 : this.skipDigits(start);
    if (point == start) return FAILED;
    const end = this.peek(point) == Char.Dot ? this.skipDigits(point + 1) : point;
    if (end == point + 1) return FAILED;

    let exponent: i64 = 0;
    at = end;
    if ((this.peek(at) | 0x20) == Char.E) {
      const sign = this.peek(++at);
      if (sign == Char.Minus || sign == Char.Plus) at++;
      if (!isDigit(this.peek(at))) return FAILED;
      for (; isDigit(this.peek(at)); at++) {
        exponent = exponent * 10 + <i64>(this.peek(at) - Char.Zero);
        if (exponent >= EXPONENT_LIMIT) return this.fail(JsonFault.NUMBER);
      }
      if (sign == Char.Minus) exponent = -exponent;
    }
    const size = writeNumeric(this.spill, negative, start, point, end, <i32>exponent);
    if (size == 0) return this.fail(JsonFault.NUMBER);
    this.addNode(JsonType.Number, this.spill, size);
    this.spill += size;
    return at;
  }

  /** Plain ASCII, the usual case, is scanned eight bytes at a time and left where it is. */
  @inline
  private string(start: usize): usize {
    let at = start;
    for (const end = this.end; at + 8 <= end; at += 8) {
      const word = load<u64>(at);
      const special =
        bytesEqualTo(word, Char.Quote) |
        bytesEqualTo(word, Char.Backslash) |
        bytesBelow(word, Char.Space) |
        (word & HIGH_BITS);
      if (special) {
        at += <usize>(ctz(special) >> 3);
        break;
      }
    }
    if (this.peek(at) != Char.Quote) return this.decodedString(start);
    this.addNode(JsonType.String, start, at - start);
    return at + 1;
  }

  private decodedString(at: usize): usize {
    const start = this.spill;
    let seen: u32 = 0;
    for (let byte = this.peek(at); byte != Char.Quote; byte = this.peek(at)) {
      if (byte < <u32>Char.Space) return FAILED;
      if (byte == Char.Backslash) {
        at = this.escape(at + 1);
        if (at == FAILED) return FAILED;
      } else {
        const length: usize = byte < 0x80 ? 1 : sequenceLength(at, this.end);
        if (length == 0) return this.fail(JsonFault.UTF8);
        for (const next = at + length; at < next;) store<u8>(this.spill++, load<u8>(at++));
      }
      seen |= load<u8>(this.spill - 1);
    }
    if (seen >= 0x80) {
      const stored = toDatabaseEncoding(new Bytes(start, <i32>(this.spill - start)));
      if (!stored) return this.fail(JsonFault.ENCODING);
      assert(stored.length <= 2 * <i32>(this.spill - start), "the encoding doubled a string");
      memory.copy(start, stored.start, stored.length);
      this.spill = start + stored.length;
    }
    this.addNode(JsonType.String, start, this.spill - start);
    return at + 1;
  }

  private escape(at: usize): usize {
    const letter = this.peek(at++);
    let codePoint = letter == Char.U ? this.codeUnit(at) : simpleEscape(letter);
    if (codePoint < 0) return FAILED;
    if (codePoint == 0) return this.fail(JsonFault.NUL);
    if (letter == Char.U) at += 4;
    if (isSurrogate(codePoint)) {
      const continues = this.peek(at) == Char.Backslash && this.peek(at + 1) == Char.U;
      const low = continues ? this.codeUnit(at + 2) : -1;
      codePoint = joinSurrogates(codePoint, low);
      if (codePoint < 0) return this.fail(JsonFault.SURROGATE);
      at += 6;
    }
    this.spill = writeCodePoint(this.spill, codePoint);
    return at;
  }

  /** Negative unless there are four hexadecimal digits. */
  private codeUnit(at: usize): i32 {
    let unit = 0;
    for (let index: usize = 0; index < 4; index++) {
      unit = (unit << 4) | hexDigitValue(this.peek(at + index));
    }
    return unit;
  }
}

@inline
function isJsonSpace(byte: u32): bool {
  return (
    byte <= <u32>Char.Space &&
    (byte == Char.Space || byte == Char.LineFeed || byte == Char.CarriageReturn || byte == Char.Tab)
  );
}

function simpleEscape(letter: u32): i32 {
  if (letter == Char.Quote || letter == Char.Backslash || letter == Char.Slash) return letter;
  if (letter == Char.B) return 0x08;
  if (letter == Char.F) return 0x0c;
  if (letter == Char.N) return Char.LineFeed;
  if (letter == Char.R) return Char.CarriageReturn;
  return letter == Char.T ? Char.Tab : -1;
}
