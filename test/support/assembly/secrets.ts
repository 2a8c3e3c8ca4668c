// The constant-time arithmetic, for running in Node.

import { Bytes, wipeWhenCallEnds } from "pgjwt-wasm/sdk/unstable";
import { SecretBytes } from "../../../assembly/constant-time/bytes";
import { ecdsaSigner } from "../../../assembly/constant-time/ecdsa";
import { ed25519Signer } from "../../../assembly/constant-time/ed25519";
import { inverseOf } from "../../../assembly/constant-time/inverse";
import { SecretModulus } from "../../../assembly/constant-time/modulus";
import { Nonces } from "../../../assembly/constant-time/nonce";
import { SecretNumber } from "../../../assembly/constant-time/number";
import { RsaFactors, rsaSigner } from "../../../assembly/constant-time/rsa";
import { WINDOW_VALUES, WindowTable } from "../../../assembly/constant-time/window-table";
import { P256_GENERATOR, P256_ORDER } from "../../../assembly/generated/curves";
import { P256Element } from "../../../assembly/generated/fields";
import { Modulus } from "../../../assembly/math/modulus";
import { bitLengthOfVartime, LIMB_SIZE, Natural } from "../../../assembly/math/natural";
import { ALGORITHMS } from "../../../assembly/signature/algorithms";

export function secretInverse(prime: Bytes, limbBits: i32, count: i32, x: Bytes): Bytes {
  const value = Natural.allocate(count);
  value.readBigEndian(prime, count, limbBits);
  const n = new Modulus(value, bitLengthOfVartime(prime), limbBits, count);
  const number = n.allocate();
  n.readVartime(number, x);
  return inverseOf(changetype<SecretNumber>(number), n).toBytes(n).hidden;
}

export function secretPower(n: Bytes, bitsBelow: i32, base: Bytes, exponent: Bytes): Bytes {
  const modulus = SecretModulus.of(new SecretBytes(n), bitsBelow);
  const residue = modulus.toResidue(modulus.remainder(new SecretBytes(base)));
  const power = modulus.power(residue, new SecretBytes(exponent));
  return modulus.toNumber(power).toBytes(modulus.n).hidden;
}

/** By RS256. `factors` is p, q, dP, dQ and qInv at one length, or is empty. Nothing is wiped. */
export function rsaSignature(n: Bytes, e: u64, d: Bytes, factors: Bytes, message: Bytes): Bytes {
  const all = new SecretBytes(factors);
  const size = factors.length / 5;
  const parts: SecretBytes[] = [];
  for (let at = 0; at < factors.length; at += size) parts.push(all.slice(at, at + size));
  const given = size ? new RsaFactors(parts[0], parts[1], parts[2], parts[3], parts[4]) : null;
  return rsaSigner(n, e, new SecretBytes(d), given)!.sign(ALGORITHMS[0], message);
}

/** With SHA-256 for ECDSA. No check of the signature follows, which would overwrite what is left. */
export function useCurveKey(isEd25519: bool, signs: bool, key: Bytes): void {
  wipeWhenCallEnds();
  const number = new SecretBytes(key);
  const signer = isEd25519
    ? ed25519Signer(number)!
    : ecdsaSigner<P256Element>(P256_ORDER, P256_GENERATOR, number)!;
  if (signs) signer.sign(ALGORITHMS[0], Bytes.allocate(0));
  else signer.publicNumbers();
}

/** Gives a copy of `entries` that lay just past their table, with one that was looked up after it. */
export function lookUpInWindow(entries: Bytes, digit: i32): Bytes {
  const size = entries.length / WINDOW_VALUES;
  const table = new WindowTable(size / LIMB_SIZE);
  const after = Bytes.allocate(entries.length + size);
  after.write(0, entries);
  for (let each = 0; each < WINDOW_VALUES; each++)
    table.set(each, changetype<Natural>(entries.start + each * size));
  table.lookUp(changetype<Natural>(after.start + entries.length), digit);
  return after;
}

export function nonceAfter(refused: i32, name: i32, key: Bytes, hashed: Bytes, bits: i32): Bytes {
  const nonces = new Nonces(name, new SecretBytes(key), new SecretBytes(hashed));
  for (; refused > 0; refused--) nonces.next(bits);
  return nonces.next(bits).hidden;
}
