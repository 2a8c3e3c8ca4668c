// Use as `node --import ./bin/typescript.js program.ts`.

import { register } from "node:module";

register("./typescript-hooks.js", import.meta.url);
