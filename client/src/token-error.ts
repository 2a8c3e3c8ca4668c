const SQLSTATE = "28000";
const REFUSAL = /^invalid token: (\w+)$/m;

/** The database refused the token. It is no pg.DatabaseError, whose context may quote the token. */
export class TokenError extends Error {
  override readonly name = "TokenError";
  readonly code = SQLSTATE;

  constructor(
    /** The extension's error code, such as "expired" or "revoked". */
    readonly reason: string,
    /** What was wrong, and what to do. The wording may change. */
    readonly detail: string,
  ) {
    super(`invalid token: ${reason}`);
  }

  /** The refusal that `error` reports, if any. Drizzle wraps it, and Prisma copies its message. */
  static from(error: unknown): TokenError | undefined {
    const seen = new Set<unknown>();
    for (let link = error; link instanceof Error && !seen.has(link); link = link.cause) {
      if (link instanceof TokenError) return link;
      const { code, message, detail = "" } = link as Error & { code?: string; detail?: string };
      const reason = code === SQLSTATE ? REFUSAL.exec(message)?.[1] : undefined;
      if (reason) return new TokenError(reason, detail);
      seen.add(link);
    }
    return undefined;
  }
}
