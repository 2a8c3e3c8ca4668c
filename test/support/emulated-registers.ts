// The imports of math/lanes.ts and hash/quads.ts, so that their kernels are tested on any processor.

import { times } from "../../sdk/test/support/random.ts";

/** `memory` gives a Buffer of the module's memory. */
export function emulatedLanes(memory) {
  const vectors = times(32, () => new BigUint64Array(8));
  const low = (number) => BigInt.asUintN(52, number);
  const addHalf = (halfOf) => (sum, a, b) => {
    for (let lane = 0; lane < 8; lane++)
      vectors[sum][lane] += halfOf(low(vectors[a][lane]) * low(vectors[b][lane]));
  };
  const bytesOf = (vector) => Buffer.from(vectors[vector].buffer);
  return {
    has_lanes: () => true,
    lanes_fill: (vector, value) => vectors[vector].fill(value),
    lanes_load: (vector, address) => memory().copy(bytesOf(vector), 0, address, address + 64),
    lanes_store: (vector, address) => bytesOf(vector).copy(memory(), address),
    lanes_first: (vector) => vectors[vector][0],
    lanes_shift(vector, next) {
      vectors[vector].copyWithin(0, 1)[7] = next === -1 ? 0n : vectors[next][0];
    },
    lanes_add: (sum, other) => vectors[other].forEach((lane, at) => (vectors[sum][at] += lane)),
    lanes_add_low_product: addHalf(low),
    lanes_add_high_product: addHalf((product) => product >> 52n),
  };
}

const rotated = (word, ...counts) =>
  counts.reduce((sum, count) => sum ^ ((word >>> count) | (word << (32 - count))), 0);

/** As on x86, arranging changes the order, so a kernel that forgets it is wrong here too. */
export function emulatedQuads(memory) {
  const quads = times(8, () => new Uint32Array(4));
  const bytesOf = (quad) => Buffer.from(quads[quad].buffer);
  const wordsOf = (...indexes) => indexes.flatMap((quad) => [...quads[quad]]);
  const setBoth = (first, second, words) => {
    quads[first].set(words.slice(0, 4));
    quads[second].set(words.slice(4));
  };
  return {
    has_quads: () => true,
    quads_load: (quad, address) => memory().copy(bytesOf(quad), 0, address, address + 16),
    quads_store: (quad, address) => bytesOf(quad).copy(memory(), address),
    quads_swap: (quad) => bytesOf(quad).swap32(),
    quads_add: (sum, other) => quads[other].forEach((word, at) => (quads[sum][at] += word)),
    quads_arrange: (abcd, efgh) => setBoth(abcd, efgh, wordsOf(abcd, efgh).reverse()),
    quads_rounds(abcd, efgh, input) {
      let [h, g, f, e, d, c, b, a] = wordsOf(abcd, efgh);
      for (const word of quads[input]) {
        const first = h + rotated(e, 6, 11, 25) + ((e & f) ^ (~e & g)) + word;
        const second = rotated(a, 2, 13, 22) + ((a & b) ^ (a & c) ^ (b & c));
        [h, g, f, e, d, c, b, a] = [g, f, e, (d + first) | 0, c, b, a, (first + second) | 0];
      }
      setBoth(abcd, efgh, [h, g, f, e, d, c, b, a]);
    },
    quads_schedule(...indexes) {
      const w = wordsOf(...indexes);
      for (let t = 16; t < 20; t++) {
        const early = rotated(w[t - 15], 7, 18) ^ (w[t - 15] >>> 3);
        const late = rotated(w[t - 2], 17, 19) ^ (w[t - 2] >>> 10);
        w[t] = (w[t - 16] + early + w[t - 7] + late) | 0;
      }
      quads[indexes[0]].set(w.slice(16));
    },
  };
}
