\echo Use "ALTER EXTENSION pgjwt_wasm UPDATE" to load this file. \quit
