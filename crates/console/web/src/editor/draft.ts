// What is written in the editor, and how other pages add to it.

import { Cell, storedCell } from "../cell";
import { EDITOR } from "../shell/route";

/** It lasts as long as the tab and no longer, since SQL may hold passwords. */
export const draft = storedCell("sessionStorage", "draft");

/** SQL that waits for the editor to take it. */
export const offered = new Cell("");

/** Shows the editor with `sql` added and selected, ready to be run. */
export function openInEditor(sql: string): void {
  offered.set(sql);
  location.hash = EDITOR;
}
