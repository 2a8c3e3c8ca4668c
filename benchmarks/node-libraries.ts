// The same tokens in Node, for reference. These check exp too, and build no jsonb.

import { createPublicKey } from "node:crypto";
import { createVerifier } from "fast-jwt";
import { jwtVerify } from "jose";
import { alternate } from "./measure.ts";
import { figure } from "./report.ts";
import { createSigner, issue, times } from "../test/shared/tokens.ts";

const COUNT = 500;

/** Microseconds for a token, one at a time, with each key imported once and no result cache. */
async function perToken(alg: string, rounds: number): Promise<string[]> {
  const signer = createSigner(alg);
  const tokens = times(COUNT, () => issue(signer).token);
  const fastJwt = createVerifier({ key: signer.nativeKey, cache: false });
  const key = alg === "HS256" ? signer.privateKey : createPublicKey(signer.key);
  const measure = (verify: (token: string) => unknown) => async () => {
    const start = performance.now();
    for (const token of tokens) await verify(token);
    return (1000 * (performance.now() - start)) / COUNT;
  };
  const { ours, reference } = await alternate(
    rounds,
    measure((token) => jwtVerify(token, key)),
    measure(fastJwt),
  );
  return [alg, figure(ours), figure(reference)];
}

export async function nodeLibraries(rounds: number): Promise<string[][]> {
  const rows: string[][] = [];
  for (const alg of ["RS256", "EdDSA", "ES256", "HS256"]) rows.push(await perToken(alg, rounds));
  return rows;
}
