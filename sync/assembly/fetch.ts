// An HTTP request for a document. c/fetches.c makes it, and pgjwt_wasm's SQL checks the reply.

import { Query, Setting, Timestamp } from "pgjwt-wasm/sdk";

/**
 * The certificates of a private CA.
 * @sqlSetting({ changedBy: "reload" })
 */
const caFile = new Setting<string>("");

/**
 * Whether keys may come over plain HTTP from another machine.
 * @sqlSetting({ changedBy: "reload" })
 */
const allowHttp = new Setting<bool>(false);

const enum Part {
  StartedAt,
  EndedAt,
  Status,
  Failure,
  Headers,
  Body,
}

@external("host", "begin_fetch")
declare function hostBegin(
  url: ArrayBuffer,
  urlSize: i32,
  caFile: ArrayBuffer,
  caFileSize: i32,
  allowsHttp: bool,
  isShared: bool,
): i32;

/** Advances every fetch. Waits for up to `milliseconds`, or until something arrives. */
@external("host", "await_fetches")
export declare function awaitFetches(milliseconds: i32): void;

@external("host", "read_reply")
declare function hostRead(fetch: i32, part: Part, target: ArrayBuffer | null): i64;

@external("host", "end_fetch")
declare function hostEnd(fetch: i32): void;

export class Fetch {
  private readonly number: i32;

  /** A shared fetch may reuse the reply that another database got within the last ten seconds. */
  constructor(
    readonly url: string,
    readonly isShared: bool,
  ) {
    const address = String.UTF8.encode(url);
    const ca = String.UTF8.encode(caFile.value);
    this.number = hostBegin(
      address,
      address.byteLength,
      ca,
      ca.byteLength,
      allowHttp.value,
      isShared,
    );
  }

  get hasEnded(): bool {
    return this.endedAt.microseconds != 0;
  }

  /** Whether this stopped waiting for another database's slow fetch of the same URL. */
  get hasGivenUp(): bool {
    return hostRead(this.number, Part.Status, null) < 0;
  }

  get startedAt(): Timestamp {
    return new Timestamp(hostRead(this.number, Part.StartedAt, null));
  }

  get endedAt(): Timestamp {
    return new Timestamp(hostRead(this.number, Part.EndedAt, null));
  }

  /** Binds the query's next four parameters: the status, the headers, the body and the failure. */
  bindReply(query: Query): Query {
    return query
      .bind(<i32>hostRead(this.number, Part.Status, null))
      .bind(Uint8Array.wrap(this.read(Part.Headers)))
      .bind(Uint8Array.wrap(this.read(Part.Body)))
      .bind(String.UTF8.decode(this.read(Part.Failure)));
  }

  close(): void {
    hostEnd(this.number);
  }

  private read(part: Part): ArrayBuffer {
    const bytes = new ArrayBuffer(<i32>hostRead(this.number, part, null));
    hostRead(this.number, part, bytes);
    return bytes;
  }
}
