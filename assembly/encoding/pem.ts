import { Char } from "./ascii";
import { decodeLooseBase64 } from "./base64";
import { Bytes } from "./bytes";

export const PEM_BEGIN = "---BEGIN";
const PEM_END = "---END";

export class PemBlock {
  constructor(
    readonly label: Bytes,
    /** Null if the block is not base64, or has no END line. */
    readonly der: Bytes | null,
  ) {}
}

/** Finds the blocks in a text, however it was wrapped or indented, and ignores what is between. */
export class PemReader {
  private position: i32 = 0;

  constructor(private readonly text: Bytes) {}

  next(): PemBlock | null {
    const text = this.text;
    const begin = text.find(PEM_BEGIN, this.position);
    if (begin < 0) return null;
    const labelStart = begin + PEM_BEGIN.length;
    const dashes = text.find("--", labelStart);
    const labelEnd = dashes < 0 ? text.length : dashes;
    const label = text.slice(labelStart, labelEnd);

    let bodyStart = labelEnd;
    while (bodyStart < text.length && text.at(bodyStart) == Char.Minus) bodyStart++;
    const nextBegin = text.find(PEM_BEGIN, labelEnd);
    this.position = nextBegin < 0 ? text.length : nextBegin;
    // The search stops at the next block, so that a block with no END line does not spoil it.
    let bodyEnd = text.slice(0, this.position).find(PEM_END, min(bodyStart, this.position));
    if (bodyEnd < 0) return new PemBlock(label, null);
    while (bodyEnd > bodyStart && text.at(bodyEnd - 1) == Char.Minus) bodyEnd--;
    return new PemBlock(label, decodeLooseBase64(text.slice(bodyStart, bodyEnd)));
  }
}
