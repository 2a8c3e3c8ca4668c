import { Char } from "../ascii";
import { BytesBuilder } from "../builder";
import { Bytes } from "../bytes";
import { JsonType } from "./layout";
import { JsonValue } from "./value";

const HEX_DIGITS = "0123456789abcdef";

/**
 * Appends compact JSON, in the database's encoding. A short number can print as 131,072 digits, so
 * printing stops early once the text is longer than `maxLength`. The caller must check the length.
 */
export function printJson(text: BytesBuilder, value: JsonValue, maxLength: i32): void {
  if (value.isString) printJsonString(text, value.bytes);
  else if (value.isNumber) value.number.print(text);
  else if (value.type == JsonType.Null) text.ascii("null");
  else if (!value.isContainer) text.ascii(value.type == JsonType.True ? "true" : "false");
  else printContainer(text, value, maxLength);
}

function printContainer(text: BytesBuilder, container: JsonValue, maxLength: i32): void {
  text.byte(container.isObject ? Char.OpenBrace : Char.OpenBracket);
  for (let index = 0; index < container.count && text.length <= maxLength; index++) {
    if (index > 0) text.byte(Char.Comma);
    if (container.isObject) printJsonString(text, container.keyAt(index)).byte(Char.Colon);
    printJson(text, container.at(index), maxLength);
  }
  text.byte(container.isObject ? Char.CloseBrace : Char.CloseBracket);
}

export function printJsonString(text: BytesBuilder, string: Bytes): BytesBuilder {
  text.byte(Char.Quote);
  for (let index = 0; index < string.length; index++) {
    const byte = string.at(index);
    if (byte < <u32>Char.Space) {
      text.ascii("\\u00").byte(HEX_DIGITS.charCodeAt(byte >> 4));
      text.byte(HEX_DIGITS.charCodeAt(byte & 15));
    } else {
      if (byte == Char.Quote || byte == Char.Backslash) text.byte(Char.Backslash);
      text.byte(byte);
    }
  }
  return text.byte(Char.Quote);
}
