// A compiler transform, named in asconfig.json. The compiler's own list has over 100 of Binaryen's
// passes, and is meant for Wasm that runs as it is. Ours goes on to the C compiler, which does most
// of that work again. These passes do what the C compiler cannot.

import type { Program } from "assemblyscript";

const ROUND = [
  // In C a global is a member of the instance, which gcc cannot know to be constant.
  "simplify-globals",
  // In C a function that calls another checks the stack, even if gcc then inlines the call.
  "dae",
  "inlining",
  // A smaller function is less C to parse, and may be inlined in the next round.
  "remove-unused-brs",
  "remove-unused-names",
  "merge-blocks",
  "simplify-locals",
  "vacuum",
  "precompute-propagate",
  "optimize-instructions",
];

const PASSES = [
  "duplicate-function-elimination",
  "remove-unused-module-elements",
  // With fewer rounds, HS256 is about 3% slower.
  ...ROUND,
  ...ROUND,
  ...ROUND,
  // Constant offsets from one address let gcc merge their bounds checks.
  "optimize-added-constants-propagate",
  "coalesce-locals",
  "vacuum",
  "remove-unused-module-elements",
  // A new instance need not copy the zeros in the static data.
  "memory-packing",
];

export default class ShortPipeline {
  declare readonly program: Program;

  /** The compiler has no option that replaces its list and keeps the settings of its level. */
  afterCompile(): void {
    const { module } = this.program;
    const runPasses = module.runPasses.bind(module);
    module.runPasses = () => runPasses(PASSES);
  }
}
