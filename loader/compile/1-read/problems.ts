// Collects the mistakes in a project's source, so that one build reports them all.

import { UserError } from "../../system/report.ts";

export class Problems {
  /** A set, because every use of a wrong type meets the same mistake. */
  private readonly messages = new Set<string>();

  /** Notes the UserError that `work` throws, if any. */
  collect(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      for (const line of error.message.split("\n")) this.messages.add(line);
    }
  }

  get isEmpty(): boolean {
    return this.messages.size === 0;
  }

  /** Throws them as one error, in the order of their files and lines. */
  report(): void {
    if (this.isEmpty) return;
    const { compare } = new Intl.Collator("en", { numeric: true });
    throw new UserError([...this.messages].sort(compare).join("\n"));
  }
}
