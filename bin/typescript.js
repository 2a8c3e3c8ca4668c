// Use as `node --import ./bin/typescript.js program.ts`.

import { register } from "node:module";
import "./install-dependencies.js";

register("./typescript-hooks.js", import.meta.url);
