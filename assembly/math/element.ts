// Each prime field has its own type of element, which kernels/generate/fields.ts writes:
//
//   a + b, a - b, a * b, a.squared(), a.times(smallInteger)           give a temporary
//   out.set(a), out.setSum(a, b), out.multiply(a, b), out.square(a), …  write to `out`, an operand or not
//
// Sums and differences do not carry, so a product takes only operands of limited weight.
// kernels/contracts.ts defines that, and `npm run prove` holds the point formulas to it.
//
// A temporary lives in static memory that belongs to its one place in the source. So it costs no
// allocation and no bounds check, and it lasts until that place is run again.

/** Each place that this is inlined into gets its own. */
@inline
export function temporary<E>(): E {
  return changetype<E>(memory.data(offsetof<E>(), 8));
}

@inline
export function one<E>(): E {
  const element = temporary<E>();
  element.setOne();
  return element;
}
