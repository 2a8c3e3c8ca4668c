// Refreshes the stored keys from each issuer's jwks_uri.

import { setTimeout as sleep } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import { UnknownOutcome } from "../database/database.ts";
import { messageOf, progress } from "../../loader/system/report.ts";
import { download, type DownloadOptions, type Reply } from "./download.ts";
import type { RemoteIssuer, Stored, SyncRules } from "./rules.ts";
import type { TrustFile } from "./trust-file.ts";

export const DEFAULT_MIN_INTERVAL = 60;
const MAX_DOWNLOADS = 256;
/** So that a provider which hangs leaves room for the others. */
const MAX_DOWNLOADS_PER_HOST = 32;

export interface SyncOptions extends DownloadOptions {
  /** In seconds. */
  minInterval: number;
}

export class KeySync {
  private readonly limit = pLimit(MAX_DOWNLOADS);
  private readonly limitsByHost = new Map<string | undefined, LimitFunction>();

  constructor(
    private readonly rules: SyncRules,
    private readonly options: SyncOptions,
    private readonly trustFile?: TrustFile,
  ) {}

  /** Says whether every issuer succeeded, and the export. */
  async once(): Promise<boolean> {
    const issuers = await this.rules.dueIssuers("infinity");
    if (issuers.length === 0) progress("No enabled issuer has a jwks_uri.");
    const stored = await Promise.all(issuers.map((issuer) => this.refresh(issuer)));
    return (await this.export()) && stored.every((each) => each?.error === null);
  }

  /** Runs until the process is stopped. It starts by fetching all. */
  async watch(): Promise<never> {
    const { minInterval } = this.options;
    // To a role that cannot record the next time, every issuer is always due.
    const notBefore = new Map<string, number>();
    for (let isFirst = true; ; isFirst = false) {
      const issuers = await this.rules
        .dueIssuers(isFirst ? "infinity" : "now")
        .catch((error: unknown) => {
          progress(`Could not read the issuers: ${messageOf(error)}`);
          return [];
        });
      for (const issuer of issuers) {
        const key = JSON.stringify(issuer);
        if ((notBefore.get(key) ?? 0) > performance.now()) continue;
        notBefore.set(key, Infinity);
        void this.refresh(issuer).then((stored) => {
          notBefore.set(key, performance.now() + (stored?.next_in ?? minInterval) * 1000);
        });
      }
      // Policies change too, and so do keys that have no jwks_uri.
      await this.export();
      await sleep((Math.min(minInterval, DEFAULT_MIN_INTERVAL) * 1000) / 4);
    }
  }

  private download(url: string): Promise<Reply> {
    const host = URL.canParse(url) ? new URL(url).host : undefined;
    const limit = this.limitsByHost.get(host) ?? pLimit(MAX_DOWNLOADS_PER_HOST);
    this.limitsByHost.set(host, limit);
    return limit(() => this.limit(() => download(url, this.options)));
  }

  /** Gives undefined if the database did not take the reply. */
  private async refresh(remote: RemoteIssuer): Promise<Stored | undefined> {
    const name = JSON.stringify(remote.issuer);
    try {
      const reply = await this.download(remote.jwks_uri);
      const stored = await this.rules.storeReply(remote, reply, this.options.minInterval);
      if (stored.error === null) console.log(`${name}: ${stored.outcome}`);
      else progress(`${name}: kept the old keys: ${stored.error}`);
      if (stored.outcome === "updated") await this.export();
      return stored;
    } catch (error) {
      const outcome = error instanceof UnknownOutcome ? "unsure" : "kept the old keys";
      progress(`${name}: ${outcome}: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** Says whether the trust file, if there is one, is now up to date. */
  private async export(): Promise<boolean> {
    try {
      const outcome = await this.trustFile?.export();
      if (outcome?.changed) console.log(outcome.summary);
      return true;
    } catch (error) {
      progress(messageOf(error));
      return false;
    }
  }
}
