import { Bytes } from "../encoding/bytes";
import { AlgorithmSet, EVERY_ALGORITHM, KeyType } from "../signature/algorithms";
import { KeyFault } from "./faults";

/** A key as its document states it, in any form, before its numbers are checked. */
export class KeyDraft {
  /** In the database's encoding. */
  id: Bytes | null = null;
  type: KeyType = KeyType.Rsa;
  /** An RSA modulus, an x coordinate, an Ed25519 point or a secret. Null if it could not be read. */
  first: Bytes | null = null;
  /** An RSA exponent or a y coordinate. Null for a compressed point, which gives `isYOdd`. */
  second: Bytes | null = null;
  isYOdd: bool = false;
  /** What the document allows, whether or not the key's type can do it. */
  algorithms: AlgorithmSet = EVERY_ALGORITHM;
  mayVerify: bool = true;
  maySign: bool = true;
  allowShort: bool = false;
  /** A certificate's names. */
  subject: Bytes | null = null;
  issuer: Bytes | null = null;
  fault: KeyFault | null = null;

  static refused(fault: KeyFault): KeyDraft {
    return new KeyDraft().refuse(fault);
  }

  /** The first reason stands. */
  refuse(fault: KeyFault): KeyDraft {
    if (!this.fault) this.fault = fault;
    return this;
  }
}
