// A sample of `npm run check -- doctor`.

import { test } from "uvu";
import * as assert from "uvu/assert";
import { times } from "../../sdk/test/support/random.ts";
import { compareWithTruth } from "../doctor/truth.ts";

test("in random schemas, the doctor reports each way in which a stranger reaches a row", async () => {
  const { leaking, quiet, misses } = await compareWithTruth(times(30, (number) => number));
  assert.equal(misses, []);
  assert.ok(leaking >= 5 && quiet >= 5, `${leaking} leak, and ${quiet} are quiet`);
});

test.run();
