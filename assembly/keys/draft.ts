import { Bytes } from "pgjwt-wasm/sdk/unstable";
import { SecretBytes } from "../constant-time/bytes";
import { RsaFactors } from "../constant-time/rsa";
import { AlgorithmSet, EVERY_ALGORITHM, KeyType } from "../signature/algorithms";
import { KeyFault } from "./faults";

/** A key as its document states it, in any form, before its numbers are checked. */
export class KeyDraft {
  hasPrivateMembers: bool = false;
  /** In the database's encoding. */
  id: Bytes | null = null;
  type: KeyType = KeyType.Rsa;
  /** An RSA modulus, an x coordinate, a whole Ed25519 or ML-DSA key, or a secret. Null if it could not be read. */
  material: Bytes | null = null;
  /** An RSA exponent or a y coordinate. Null for a compressed point, which gives `isYOdd`. */
  exponentOrY: Bytes | null = null;
  isYOdd: bool = false;
  /** Only a reader of private documents sets these: d or a seed, and an RSA key's two primes. */
  privateNumber: SecretBytes | null = null;
  factors: RsaFactors | null = null;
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

  /** For two of one type. A point may be compressed in either. */
  statesSameKeyAs(other: KeyDraft): bool {
    if (!isSameNumber(this.material, other.material)) return false;
    if (this.exponentOrY && other.exponentOrY)
      return isSameNumber(this.exponentOrY, other.exponentOrY);
    return this.type == KeyType.Ed25519 || this.hasOddY == other.hasOddY;
  }

  private get hasOddY(): bool {
    const y = this.exponentOrY;
    return y ? y.length > 0 && (y.at(y.length - 1) & 1) != 0 : this.isYOdd;
  }
}

function isSameNumber(a: Bytes | null, b: Bytes | null): bool {
  return a != null && b != null && a.withoutLeadingZeros().equals(b.withoutLeadingZeros());
}
