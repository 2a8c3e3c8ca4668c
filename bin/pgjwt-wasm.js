#!/usr/bin/env node
import "./typescript.js";

await import("../loader/cli.ts");
