// Remembers the last good signature, so that each statement of a session need not check it again.
// It is keyed by the whole token and the key set, and says nothing about claims or time.

import { Bytes } from "../encoding/bytes";
import { Key } from "../keys/key";
import { KeySet } from "../keys/key-set";
import { MAX_TOKEN_SIZE } from "./token";

export class VerdictMemo {
  private readonly space: Bytes = Bytes.allocate(MAX_TOKEN_SIZE);
  private length: i32 = 0;
  /** While the set with this serial exists, so does `key`. */
  private serial: u64 = 0;
  private key: Key | null = null;

  recall(token: Bytes, keys: KeySet): Key | null {
    const isSame = keys.serial == this.serial && this.space.slice(0, this.length).equals(token);
    return isSame ? this.key : null;
  }

  remember(token: Bytes, keys: KeySet, key: Key): void {
    this.space.write(0, token);
    this.length = token.length;
    this.serial = keys.serial;
    this.key = key;
  }
}
