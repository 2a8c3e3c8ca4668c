import { attempt, Bound, raise, Range, Varchar } from "pgjwt-wasm/sdk";

/**
 * A version number, such as 1.10.2.
 * @sqlType({ binary: true, leakproof: true, extendedHash: true, minMax: true })
 */
export class Version {
  constructor(readonly parts: Int32Array) {}

  static parse(text: string): Version {
    const words = text.split(".");
    const parts = new Int32Array(3);
    for (let index = 0; index < min(words.length, 3); index++)
      parts[index] = i32.parse(words[index]);
    const version = new Version(parts);
    if (version.toString() != text || text.includes("-")) {
      raise("22P02", "invalid version number", "", "Write three numbers, as in 1.10.2.");
    }
    return version;
  }

  toString(): string {
    return this.parts.join(".");
  }

  static fromBytes(bytes: Uint8Array): Version {
    // A client can send any bytes. Those that were stored always pass, as `leakproof` requires.
    if (bytes.length != 12) raise("22P03", "a version number has 12 bytes");
    const parts = Int32Array.wrap(bytes.buffer);
    if (parts.some((part) => part < 0)) raise("22P03", "a version number cannot be negative");
    return new Version(parts);
  }

  toBytes(): Uint8Array {
    return Uint8Array.wrap(this.parts.buffer);
  }

  compare(other: Version): i32 {
    let index = 0;
    while (index < 2 && this.parts[index] == other.parts[index]) index++;
    return this.parts[index] - other.parts[index];
  }

  hash(): i32 {
    return (this.parts[0] * 1009 + this.parts[1]) * 1009 + this.parts[2];
  }
}

/**
 * What a package needs of another. With no methods, it is written and stored as JSON.
 * @sqlType({ binary: true })
 */
export class Dependency {
  name: string = "";
  oldestMajor: i32 = 0;
  newestMajor: i32 = 0;
}

/** @sqlType({ check: "VALUE IN ('major', 'minor', 'patch')" }) */
type VersionPart = string;

/**
 * The next version, when a part of it changes.
 * @sql({ volatility: "immutable", parallel: "safe", operator: "+" })
 */
export function bump(version: Version, part: VersionPart): Version {
  const index = ["major", "minor", "patch"].indexOf(part);
  const parts = version.parts.slice().fill(0, index + 1);
  if (parts[index] == i32.MAX_VALUE) raise("22003", "the version number is out of range");
  parts[index] += 1;
  return new Version(parts);
}

/** @sql({ volatility: "immutable", parallel: "safe", operator: "@>" }) */
export function accepts(dependency: Dependency, version: Version): bool {
  return version.parts[0] >= dependency.oldestMajor && version.parts[0] <= dependency.newestMajor;
}

/** @sql({ volatility: "immutable", parallel: "safe" }) */
export function majors(dependency: Dependency): Range<i32> {
  if (dependency.oldestMajor > dependency.newestMajor) return Range.empty<i32>();
  return new Range<i32>(
    new Bound(dependency.oldestMajor, true),
    new Bound(dependency.newestMajor, true),
  );
}

/**
 * The majors that a package can use. With no dependency, that is any.
 * @sql({ volatility: "immutable", parallel: "safe" })
 */
export function usableMajors(dependency: Dependency | null): Range<i32> {
  return dependency ? majors(dependency) : Range.infinite<i32>();
}

/** @sql({ volatility: "immutable", parallel: "safe" }) */
export function describeMajors(range: Range<i32>): string {
  if (range.isInfinite) return "any";
  return range.isEmpty ? "none" : "some";
}

/**
 * The newest version among some tags, such as 'v1.2.0'.
 * @sql({ volatility: "immutable", parallel: "safe", variadic: true })
 */
export function newestTag(tags: Varchar[]): Version | null {
  const versions = tags.map<Version>((tag) =>
    Version.parse(tag.startsWith("v") ? tag.slice(1) : tag),
  );
  return versions.length > 0 ? versions.sort((a, b) => b.compare(a))[0] : null;
}

/**
 * The version, or NULL if the text is not a version number.
 * @sql({ volatility: "immutable" })
 */
export function tryVersion(text: string): Version | null {
  const outcome = attempt<string, Version>(Version.parse, text).catching("22P02").run();
  return outcome.error ? null : outcome.value;
}

/** @sqlTest */
export function bumpingResetsTheLesserParts(): void {
  assert(bump(Version.parse("1.9.3"), "minor").toString() == "1.10.0");
}

/** @sqlTest({ sqlstate: "22P02", message: "invalid version number" }) */
export function twoPartsAreTooFew(): void {
  Version.parse("1.2");
}
