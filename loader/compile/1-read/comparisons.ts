// The operators and the aggregates that a type gets from its `compare`.

/** In the order of B-tree's strategy numbers. The last, <>, has no strategy number. */
export const COMPARISONS = [
  { part: "lt", name: "<", test: "<", commutator: ">", negator: ">=", estimate: "scalarlt" },
  { part: "le", name: "<=", test: "<=", commutator: ">=", negator: ">", estimate: "scalarle" },
  { part: "eq", name: "=", test: "==", commutator: "=", negator: "<>", estimate: "eq" },
  { part: "ge", name: ">=", test: ">=", commutator: "<=", negator: "<", estimate: "scalarge" },
  { part: "gt", name: ">", test: ">", commutator: "<", negator: "<=", estimate: "scalargt" },
  { part: "ne", name: "<>", test: "!=", commutator: "<>", negator: "=", estimate: "neq" },
];

export const EXTREMES = [
  { aggregate: "min", part: "smaller", operator: "<" },
  { aggregate: "max", part: "larger", operator: ">" },
];
