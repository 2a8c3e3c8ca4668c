/** A failure that the user can act on. The command line prints its message and no stack. */
export class UserError extends Error {}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError) return messageOf(error.errors[0]);
  if (!(error instanceof Error)) return String(error);
  return "detail" in error && error.detail
    ? `${error.message}. ${String(error.detail)}`
    : error.message;
}

/** Progress goes to standard error, so that results can be piped. */
export function progress(message: string): void {
  process.stderr.write(`${message}\n`);
}

const HEARTBEAT_MS = 15_000;

/** Announces a long step, and shows that it is still going. */
export async function step<T>(title: string, work: () => Promise<T>): Promise<T> {
  progress(`${title}...`);
  const start = Date.now();
  const heartbeat = setInterval(
    () => progress(`${title}... (${Math.round((Date.now() - start) / 1000)} s)`),
    HEARTBEAT_MS,
  );
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
  }
}

/** Runs a program's work. A failure ends the process at once, which also stops parallel steps. */
export async function runMain(work: () => Promise<void>): Promise<void> {
  // A reader such as `head` may close the pipe early.
  process.stdout.on("error", () => process.exit(1));
  try {
    await work();
  } catch (error) {
    // Errors from the system and from PostgreSQL have a code, and say enough without a stack.
    const isExpected = error instanceof UserError || (error instanceof Error && "code" in error);
    console.error(isExpected ? `error: ${messageOf(error)}` : error);
    process.exit(1);
  }
}
