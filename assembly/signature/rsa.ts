// RSASSA-PKCS1-v1_5 and RSASSA-PSS (RFC 8017). Neither parses the padding that it is given: each
// works out what the padding must be, and compares all of it.

import { Bytes } from "../encoding/bytes";
import { digest, Hash, HashName } from "../hash/sha2";
import { MontgomeryModulus } from "../math/montgomery";
import { Algorithm } from "./algorithms";
import { jwkNumber, Verifier } from "./verifier";

/** DigestInfo up to the digest, with its two lengths and the hash's number left as zero. */
const DIGEST_INFO_SIZE = 19;
const DIGEST_INFO = memory.data<u8>([
  0x30, 0, 0x30, 0x0d, 0x06, 0x09, 0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x04, 0x02, 0, 0x05, 0x00,
  0x04, 0,
]);
const PSS_TRAILER: u32 = 0xbc;
const EIGHT_ZEROS = memory.data(8);

export class RsaVerifier extends Verifier {
  constructor(
    private readonly modulus: MontgomeryModulus,
    private readonly exponent: u64,
  ) {
    super();
  }

  verify(algorithm: Algorithm, message: Bytes, signature: Bytes): bool {
    const modulus = this.modulus;
    if (signature.length != modulus.byteLength) return false;
    const s = modulus.allocate();
    if (!modulus.readVartime(s, signature)) return false;

    const encoded = modulus.toBytes(modulus.powerVartime(s, this.exponent));
    const hashed = digest(algorithm.hash, message);
    return algorithm.isPss
      ? isPssEncoding(encoded, modulus.bitLength - 1, algorithm.hash, hashed)
      : encoded.equals(encodePkcs1(encoded.length, hashed));
  }

  signatureLength(_algorithm: Algorithm): i32 {
    return this.modulus.byteLength;
  }

  canonicalJwk(): string | null {
    const e = Bytes.allocate(8);
    store<u64>(e.start, bswap<u64>(this.exponent));
    const n = this.modulus.toBytes(this.modulus.value);
    return `{"e":"${jwkNumber(e.withoutLeadingZeros())}","kty":"RSA","n":"${jwkNumber(n)}"}`;
  }
}

/** 00 01 FF…FF 00 DigestInfo (section 9.2) */
function encodePkcs1(length: i32, hashed: Bytes): Bytes {
  const encoded = Bytes.allocate(length);
  const info = length - hashed.length - DIGEST_INFO_SIZE;
  memory.fill(encoded.start, 0xff, info);
  encoded.set(0, 0x00);
  encoded.set(1, 0x01);
  encoded.set(info - 1, 0x00);
  encoded.write(info, new Bytes(DIGEST_INFO, DIGEST_INFO_SIZE));
  encoded.set(info + 1, DIGEST_INFO_SIZE - 2 + hashed.length);
  encoded.set(info + 14, hashed.length / 16 - 1); // SHA-256 is 1, SHA-384 is 2, SHA-512 is 3
  encoded.set(info + 18, hashed.length);
  encoded.write(info + DIGEST_INFO_SIZE, hashed);
  return encoded;
}

/** Section 9.1.2, with a salt as long as the digest, as RFC 7518 requires. Unmasks in place. */
function isPssEncoding(number: Bytes, bits: i32, name: HashName, hashed: Bytes): bool {
  // The encoding has one bit less than the modulus, which can make it a whole byte shorter.
  const spareBits = 8 * number.length - bits;
  if (number.at(0) >> (8 - spareBits) != 0) return false;
  if (number.at(number.length - 1) != PSS_TRAILER) return false;
  const hashStart = number.length - 1 - hashed.length;
  const claimed = number.slice(hashStart, number.length - 1);
  const block = number.slice(spareBits >> 3, hashStart);
  applyMgf1(block, name, claimed);
  block.set(0, block.at(0) & (0xff >> (spareBits & 7)));

  const saltStart = block.length - hashed.length;
  if (!block.slice(0, saltStart).withoutLeadingZeros().is("\x01")) return false;
  const expected = Hash.begin(name).update(new Bytes(EIGHT_ZEROS, 8)).update(hashed);
  return expected.update(block.slice(saltStart)).finish().equals(claimed);
}

function applyMgf1(block: Bytes, name: HashName, seed: Bytes): void {
  const input = Bytes.allocate(seed.length + 4);
  input.write(0, seed);
  for (let counter = 0, at = 0; at < block.length; counter++) {
    store<u32>(input.end - 4, bswap<u32>(counter));
    const mask = digest(name, input);
    for (let index = 0; index < mask.length && at < block.length; index++, at++) {
      block.set(at, block.at(at) ^ mask.at(index));
    }
  }
}
