export interface CompileOptions {
  /** Marks the arena for the address sanitizer. */
  checked?: boolean;
  /** Keeps function names, for profiles and stack traces. */
  named?: boolean;
  /** Quick to build, and slow to run. */
  development?: boolean;
  /** With the functions that are marked @sqlTest, and with every assertion. */
  tests?: boolean;
}
