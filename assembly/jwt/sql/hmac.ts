// For algorithm_sign, which sql/scripts/pgjwt_wasm-pgjwt.sql creates. Users' databases keep that
// function, so this one must stay as it is in every later release.

import { Bytes, Deferred, wipeWhenCallEnds } from "pgjwt-wasm/sdk/unstable";
import { KeyType } from "../../signature/algorithms";
import { cannotSign, chooseSecret } from "../signing-key";
import { checkMessageSize, fetchAlgorithm, Keys, Text } from "./arguments";

/** Internal: the HMAC of any bytes, under a key from jwt_secret. */
@sql({ name: "_jwt_hmac", volatility: "immutable", parallel: "safe", cost: 100 })
export function jwtHmac(message: Deferred<Bytes>, key: Text, algorithm: Text): Bytes {
  checkMessageSize(message);
  const chosen = fetchAlgorithm(algorithm);
  if (!chosen || chosen.keyType != KeyType.Secret) {
    cannotSign("The algorithm must be one of HS256, HS384, HS512.");
  }
  wipeWhenCallEnds();
  return chooseSecret(Keys.text(key).fetch(), chosen!, null).sign(chosen!, message.fetch());
}
