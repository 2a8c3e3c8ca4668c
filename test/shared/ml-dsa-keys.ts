// ML-DSA keys and signatures from @noble/post-quantum, since Node 20 has none.

import { ml_dsa44, ml_dsa65, ml_dsa87 } from "@noble/post-quantum/ml-dsa.js";

export const ML_DSA: Record<string, typeof ml_dsa44> = {
  "ML-DSA-44": ml_dsa44,
  "ML-DSA-65": ml_dsa65,
  "ML-DSA-87": ml_dsa87,
};

/** The AlgorithmIdentifier, in DER. */
export function identifierOf(alg: string): Buffer {
  return Buffer.from(`300b06096086480165030403${11 + Object.keys(ML_DSA).indexOf(alg)}`, "hex");
}

/** For contents of 256 bytes or more. */
function longDer(tag: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.from([tag, 0x82, body.length >> 8, body.length & 0xff, ...body]);
}

export function spkiPemOf(alg: string, publicKey: Uint8Array): string {
  const spki = longDer(0x30, identifierOf(alg), longDer(0x03, Buffer.alloc(1), publicKey));
  const lines = spki.toString("base64").replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN PUBLIC KEY-----\n${lines}-----END PUBLIC KEY-----\n`;
}
