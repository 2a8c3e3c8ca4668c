CREATE EXTENSION pgjwt_wasm;
\set key 'MCowBQYDK2VwAyEAOQzPS4jDTrOtit2Cblvq25zQoem95aOcUDf2uHF2mPE='
\set token 'eyJhbGciOiJFZERTQSJ9.eyJzdWIiOiJhZGEiLCJleHAiOjQxMDI0NDQ4MDB9.E43VT9x2VvZ09GKQroZ0SOj2Hh53JaTvFp323PcIfO-8eSrYL0XV1ffcAYWK8lmk1z_NB5AIThe3lO_QD6--Ag'
\pset format unaligned
SELECT valid, payload FROM jwt_verify(:'token', :'key', 'EdDSA');
SELECT valid FROM jwt_verify(replace(:'token', 'ZGEi', 'ZGIi'), :'key', 'EdDSA');
SELECT error FROM jwt_validate(:'token', :'key', as_of => '2100-01-01Z');
SELECT true AS trusted FROM jwt_trust('', :'key', '{"audience": false}');
SELECT jwt_login(:'token', local => false)->>'sub' AS sub;
SELECT jwt_subject();
