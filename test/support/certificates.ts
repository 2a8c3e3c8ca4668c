// Certificates for TLS servers on loopback.

import { bitString, der, integer, name, oid, sequence } from "./der.ts";
import { keyFor, pem } from "./keys.ts";

/** It is its own authority, and names "localhost" alone. */
export function selfSigned(which = 0) {
  const key = keyFor("RS256", which);
  const algorithm = sequence(oid("2a864886f70d01010b"), der(0x05));
  const names = sequence(der(0x82, "localhost"));
  const body = sequence(
    der(0xa0, integer(2n)),
    integer(1n),
    algorithm,
    name(`authority ${which}`),
    sequence(der(0x17, "200101000000Z"), der(0x18, "21000101000000Z")),
    name(`authority ${which}`),
    key.der(),
    der(0xa3, sequence(sequence(oid("551d11"), der(0x04, names)))),
  );
  return {
    certificate: pem("CERTIFICATE", sequence(body, algorithm, bitString(key.sign(body)))),
    key: key.privateKey.export({ type: "pkcs8", format: "pem" }),
  };
}
