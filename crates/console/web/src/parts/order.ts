// The order of values that are held as text.

import { isNumber } from "../server/columns";
import type { Column } from "../server/sql";

/** Compares values of `column`, none of them NULL. Times in UTC are in order as text. */
export function comparison(column: Column): (a: string, b: string) => number {
  return isNumber(column) ? compareNumbers : compare;
}

function compare<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

function compareNumbers(a: string, b: string): number {
  if (a === "NaN" || b === "NaN") return compare(a === "NaN", b === "NaN");
  const rough = compare(Number(a), Number(b));
  if (rough !== 0 || a === b || /e/.test(a + b)) return rough;
  // They differ in digits that a double does not have.
  return compare(scaled(a), scaled(b));
}

/** A decimal as an integer, at the greatest scale that a column can have. */
function scaled(decimal: string): bigint {
  const [whole = "", fraction = ""] = decimal.split(".");
  return BigInt(whole + fraction.padEnd(38, "0"));
}
