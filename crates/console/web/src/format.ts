// Figures about the server, for people. The values of rows never pass through here.

const NONE = "–";
const EXACT = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

type Figure = number | null | undefined;

/** 1,234,567 */
export const exact = (value: Figure) => (value == null ? NONE : EXACT.format(value));

/** 1.23M */
export const short = (value: Figure) => (value == null ? NONE : SHORT.format(value));

/** A rate, without the digits that are only noise. */
export function rate(value: Figure): string {
  if (value == null) return NONE;
  return short(value < 10 ? Math.round(value * 10) / 10 : Math.round(value));
}

/** "1 row", "2 rows" */
export const counted = (count: number, noun: string, format = exact) =>
  `${format(count)} ${noun}${count === 1 ? "" : "s"}`;

/** 1.2 MB */
export function bytes(value: Figure): string {
  if (value == null) return NONE;
  const units = ["B", "KB", "MB", "GB", "TB", "PB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), units.length - 1);
  return `${rounded(value / 1024 ** power)} ${units[power] ?? ""}`;
}

/** A length of time in the unit that suits it. */
export function duration(seconds: Figure): string {
  if (seconds == null) return NONE;
  if (seconds === 0) return "0";
  if (seconds < 1e-3) return `${rounded(seconds * 1e6)} µs`;
  if (seconds < 1) return `${rounded(seconds * 1e3)} ms`;
  if (seconds < 120) return `${rounded(seconds)} s`;
  if (seconds < 7200) return `${rounded(seconds / 60)} min`;
  if (seconds < 172800) return `${rounded(seconds / 3600)} h`;
  return `${exact(Math.round(seconds / 86400))} days`;
}

/** How far a watermark is behind the clock. */
export function behind(seconds: Figure): string {
  if (seconds == null) return NONE;
  if (seconds === -Infinity) return "input ended";
  return `${duration(Math.abs(seconds))} ${seconds < 0 ? "ahead" : "behind"}`;
}

function rounded(value: number): number {
  return value < 10 ? Math.round(value * 10) / 10 : Math.round(value);
}
