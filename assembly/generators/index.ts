// These run in Node at build time. Each file they give is imported as `generated/NAME`.

import { generateColumnSum } from "./column-sum.ts";
import { generateFields } from "./fields.ts";
import { generateRsa } from "./rsa.ts";
import { generateSha2 } from "./sha2.ts";

export default function generate(): Record<string, string> {
  return {
    "assembly/generated/column-sum.ts": generateColumnSum(),
    "assembly/generated/fields.ts": generateFields(),
    "assembly/generated/rsa.ts": generateRsa(),
    "assembly/generated/sha2.ts": generateSha2(),
  };
}
