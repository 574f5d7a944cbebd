// Who is signed in. The server keeps no sessions, so every request says it anew.

import { storedCell } from "../cell";

/** The Authorization header, or nothing. It is forgotten when the tab closes. */
export const authorization = storedCell("sessionStorage", "authorization");

/** The header for this role and password. */
export function basic(role: string, password: string): string {
  const bytes = new TextEncoder().encode(`${role}:${password}`);
  return `Basic ${btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))}`;
}
