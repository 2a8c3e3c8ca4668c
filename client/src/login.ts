// The statement that gives one transaction its identity. It is the only one that holds the token.

import pg from "pg";
import type { Profile } from "./profile.ts";
import { TokenError } from "./token-error.ts";

export interface Credentials {
  /** Empty for anonymous. */
  token: string;
  schema: string | undefined;
}

/** Whatever else used the connection, it may have left a login for the whole session. */
const BE_ANONYMOUS = "SELECT pg_catalog.set_config('pgjwt_wasm.token', $1::pg_catalog.text, true)";

export async function logIn(
  client: pg.ClientBase,
  profile: Profile,
  { token, schema = profile.schema ?? undefined }: Credentials,
  beginFirst: boolean,
): Promise<void> {
  let text = BE_ANONYMOUS;
  if (token !== "") {
    if (schema === undefined) throw new Error("The database lacks the extension pgjwt_wasm.");
    if (token.includes("\0")) throw new TokenError("malformed_token", "The token holds a NUL.");
    text = `SELECT FROM ${pg.escapeIdentifier(schema)}.jwt_login($1::pg_catalog.text, true)`;
  }
  await new Promise<void>((resolve, reject) => {
    const query = new pg.Query({ text, values: [token] }, (error) => {
      // Under log_parameter_max_length_on_error, an error's context quotes the parameters.
      if (error) reject(Object.assign(error, { where: undefined }));
      else resolve();
    });
    client.query(beginFirst ? afterBegin(query) : query);
  });
}

/** With no Sync between them, the two share a round trip. */
function afterBegin(query: pg.Query): pg.Query {
  const submit = query.submit.bind(query);
  query.submit = (connection): void => {
    connection.stream.cork?.();
    connection.parse({ name: "", text: "BEGIN", types: [] }, true);
    connection.bind({}, true);
    connection.execute({}, true);
    submit(connection);
    connection.stream.uncork?.();
  };
  return query;
}
