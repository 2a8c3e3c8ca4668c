export interface PgliteLine {
  /** The first release of this minor version that exports all that the shim needs. */
  oldest: string;
  /** The version of PostgreSQL that it is built from. */
  major: number;
}

export const PGLITE_LINES: PgliteLine[] = [
  { oldest: "0.5.9", major: 18 },
  { oldest: "0.6.0", major: 19 },
];
