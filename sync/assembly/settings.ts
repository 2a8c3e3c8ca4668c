// c/http.c reads these by name.

import { Setting } from "pgjwt-wasm/sdk";

/**
 * The certificates of a private CA.
 * @sqlSetting({ changedBy: "reload" })
 */
export const caFile = new Setting<string>("");

/**
 * Whether keys may come over plain HTTP from another machine.
 * @sqlSetting({ changedBy: "reload" })
 */
export const allowHttp = new Setting<bool>(false);
