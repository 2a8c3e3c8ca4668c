const SQLSTATE = "28000";
const REFUSAL = /^invalid token: (\w+)$/m;
/** The reasons for which a token is valid, but lacks a permission. */
const FORBIDDEN = ["insufficient_scope", "role_not_allowed"];
/** Where libraries keep the error that they wrap: Drizzle, Sequelize and TypeORM. */
const LINKS = ["cause", "original", "driverError"] as const;

type Wrapper = Error & { code?: string; detail?: string } & Partial<
    Record<(typeof LINKS)[number], unknown>
  >;

/**
 * The database refused the token. This is deliberately not a pg.DatabaseError, whose context may
 * quote the token.
 */
export class TokenError extends Error {
  override readonly name = "TokenError";
  readonly code = SQLSTATE;
  /** The HTTP status to answer with. */
  readonly status: 401 | 403;
  /** The value for the HTTP response's WWW-Authenticate header, by RFC 6750. */
  readonly wwwAuthenticate: string;

  constructor(
    /** The extension's error code, such as "expired" or "revoked". */
    readonly reason: string,
    /** What was wrong, and what to do. The wording may change. */
    readonly detail: string,
  ) {
    super(`invalid token: ${reason}`);
    this.status = FORBIDDEN.includes(reason) ? 403 : 401;
    const error = this.status === 403 ? "insufficient_scope" : "invalid_token";
    // The RFC gives no error code to a request that had no token.
    this.wwwAuthenticate =
      reason === "missing_token"
        ? "Bearer"
        : `Bearer error="${error}", error_description="${reason}"`;
  }

  /**
   * Finds the TokenError behind `error`, if any. Most libraries wrap the original error, and Prisma
   * copies its message.
   */
  static from(error: unknown): TokenError | undefined {
    const chain = new Set([error]);
    for (const link of chain) {
      if (link instanceof TokenError) return link;
      if (!(link instanceof Error)) continue;
      const { code, message, detail = "" } = link as Wrapper;
      const reason = code === SQLSTATE ? REFUSAL.exec(message)?.[1] : undefined;
      if (reason) return new TokenError(reason, detail);
      for (const name of LINKS) chain.add((link as Wrapper)[name]);
    }
    return undefined;
  }
}
