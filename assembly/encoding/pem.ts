// `Text` is `Bytes`, or anything that can be searched and sliced as it can.

export const PEM_BEGIN = "---BEGIN";
const PEM_END = "---END";

export class PemBlock<Text> {
  constructor(
    readonly label: Text,
    /** Null if the block has no END line. */
    readonly body: Text | null,
  ) {}
}

/** Finds the blocks in a text, however it was wrapped or indented, and ignores what is between. */
export class PemReader<Text> {
  private begin: i32;

  constructor(private readonly text: Text) {
    this.begin = text.find(PEM_BEGIN);
  }

  next(): PemBlock<Text> | null {
    const text = this.text;
    if (this.begin < 0) return null;
    const labelStart = this.begin + PEM_BEGIN.length;
    const dashes = text.find("--", labelStart);
    const labelEnd = dashes < 0 ? text.length : dashes;
    const label = text.slice(labelStart, labelEnd);

    let bodyStart = labelEnd;
    while (text.hasAt(bodyStart, "-")) bodyStart++;
    this.begin = text.find(PEM_BEGIN, labelEnd);
    // The search stops at the next block, so that a block with no END line does not spoil it.
    const end = this.begin < 0 ? text.length : this.begin;
    let bodyEnd = text.slice(0, end).find(PEM_END, min(bodyStart, end));
    if (bodyEnd < 0) return new PemBlock<Text>(label, null);
    while (bodyEnd > bodyStart && text.hasAt(bodyEnd - 1, "-")) bodyEnd--;
    return new PemBlock<Text>(label, text.slice(bodyStart, bodyEnd));
  }
}
