export {
  jwtDecodeHeader,
  jwtDecodePayload,
  jwtVerify,
  jwtVerifyBytes,
  jwtVerifyBytesJsonb,
  jwtVerifyEd25519,
  jwtVerifyEd25519Jsonb,
  jwtVerifyJsonb,
  jwtVerifyRs256,
  jwtVerifyRs256Jsonb,
} from "./jwt/sql/verify";
export { jwtRequire, jwtRequireJsonb, jwtValidate, jwtValidateJsonb } from "./jwt/sql/validate";
export { jwtInspectKeys, jwtInspectKeysJsonb } from "./jwt/sql/inspect";
export { jwtSecret, jwtSecretBytea } from "./jwt/sql/secret";
export { jwtSign, jwtSignJsonb } from "./jwt/sql/sign";
export { jwtHmac } from "./jwt/sql/hmac";
export { jwtPublicKeys, jwtPublicKeysJsonb } from "./jwt/sql/public-keys";
export { jwtCheckTrust, jwtKeyProblems } from "./jwt/sql/trust";
export { authenticate, identify, identifyVouched } from "./jwt/sql/identity";
export { admitByFile, admitByStore } from "./jwt/sql/admission";
export { jwtInspectTrustFile } from "./jwt/sql/trust-file";
export { claimHolds, claimTexts, claimUuids } from "./jwt/sql/identity-functions";
export { parseUuid } from "./jwt/uuid-spelling";
export { logFields } from "./jwt/sql/log-fields";
