\echo Use "ALTER EXTENSION pgjwt_wasm_sync UPDATE" to load this file. \quit
