import type { WasmModule } from "./module.ts";

export interface Obligation {
  title: string;
  /** The export that it is about. */
  subject: string;
  /** Throws a ProofFailure unless it holds. */
  prove(module: WasmModule): void;
}
