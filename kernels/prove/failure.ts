/** The proof did not go through. Either the code is wrong, or it does what the prover cannot follow. */
export class ProofFailure extends Error {}

export function demand(condition: unknown, otherwise: string): asserts condition {
  if (!condition) throw new ProofFailure(otherwise);
}
