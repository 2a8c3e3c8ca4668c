import { execa } from "execa";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { project } from "../../support/database.ts";

test("npm start shows good and tampered tokens, and two users' requests on one connection", async () => {
  const { stdout: output, stderr } = await execa("npm", ["start"], { cwd: project.root });
  const rows = output.match(/^ (t|f|acme|globex) +\|.*/gm).map((row) =>
    row
      .split(/\s*\|\s*/, 2)
      .join(" ")
      .trim(),
  );
  assert.equal(rows, [
    "t user-1",
    "f admin",
    "t user-1",
    "f admin",
    "f wrong_audience",
    "acme Order more anvils",
    "globex Renew the lease",
  ]);
  assert.match(output, /jwt_begin[^]*CREATE TEMP VIEW tasks[^]*jwt_begin/);
  assert.match(stderr, "pgjwt_wasm.strict does not allow CREATE VIEW");
  assert.match(output, /\(0 rows\)\s*$/);
});

test.run();
