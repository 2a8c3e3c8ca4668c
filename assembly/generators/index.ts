// These run in Node at build time. Each file they give is imported as `generated/NAME`.

import { generateFields } from "./fields.ts";
import { generateRsaSquaring } from "./rsa-squaring.ts";
import { generateSha2 } from "./sha2.ts";

export default function generate(): Record<string, string> {
  return {
    "assembly/generated/fields.ts": generateFields(),
    "assembly/generated/rsa-squaring.ts": generateRsaSquaring(),
    "assembly/generated/sha2.ts": generateSha2(),
  };
}
