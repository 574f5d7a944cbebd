// The text area of the editor: CodeMirror, set up for Freshet's SQL.

import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
  moveCompletionSelection,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, syntaxHighlighting } from "@codemirror/language";
import {
  EditorView,
  highlightActiveLineGutter,
  keymap,
  lineNumbers,
  placeholder,
} from "@codemirror/view";

import { dialect, highlighter } from "../parts/dialect";
import type { Described } from "../server/columns";
import { completion } from "./completion";
import { draft } from "./draft";
import { errorMark, markError } from "./error-mark";
import { look } from "./look";

/** Some of the text, as it was when it was run. */
export interface Script {
  sql: string;
  from: number;
  whole: string;
}

export class SqlText {
  private readonly view: EditorView;

  constructor(host: HTMLElement, run: () => void, relations: () => Iterable<Described>) {
    // In a shadow root CodeMirror needs no <style>, which the Content-Security-Policy forbids.
    const root = host.attachShadow({ mode: "open" });
    this.view = new EditorView({
      root,
      parent: root,
      doc: draft.value,
      extensions: [
        // Tab only takes a completion. Otherwise it moves on, so the keyboard is never trapped.
        keymap.of([
          { key: "Mod-Enter", run: (view) => (closeCompletion(view), run(), true) },
          { key: "Tab", run: takeCompletion },
          ...closeBracketsKeymap,
          // Escape is left to the page, where it cancels.
          ...defaultKeymap.filter(({ key }) => key !== "Escape"),
          ...historyKeymap,
        ]),
        dialect.language,
        syntaxHighlighting(highlighter),
        // With none selected at first, Enter after a short alias still starts a line.
        autocompletion({
          override: completion(relations),
          icons: false,
          selectOnOpen: false,
          interactionDelay: 0,
        }),
        [history(), closeBrackets(), bracketMatching(), lineNumbers(), highlightActiveLineGutter()],
        [errorMark, look, placeholder("Write SQL here")],
        EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
        EditorView.contentAttributes.of({ "aria-label": "SQL" }),
        EditorView.updateListener.of(({ docChanged, state }) => {
          if (docChanged) draft.set(state.doc.toString());
        }),
      ],
    });
  }

  /** What to run: the selection, or else everything. */
  script(): Script {
    const { state } = this.view;
    const { from, to } = state.selection.main.empty
      ? { from: 0, to: state.doc.length }
      : state.selection.main;
    return { sql: state.sliceDoc(from, to), from, whole: state.doc.toString() };
  }

  /** Adds `sql` at the end, and selects it. */
  append(sql: string): void {
    const { state } = this.view;
    const end = state.doc.length;
    const gap = end > 0 ? "\n\n" : "";
    const changes = state.changes({ from: end, insert: gap + sql });
    const selection = { anchor: end + gap.length, head: changes.newLength };
    this.view.dispatch({ changes, selection, scrollIntoView: true });
  }

  /** Types `text` at the cursor. */
  insert(text: string): void {
    this.view.dispatch(this.view.state.replaceSelection(text));
    this.focus();
  }

  /** Marks where the server found an error in `script`, and says where that is. */
  markError(script: Script, position: number): { line: number; column: number; offset: number } {
    // The server counts code points from 1, and JavaScript UTF-16 units from 0.
    const offset =
      script.from +
      Array.from(script.sql)
        .slice(0, position - 1)
        .join("").length;
    const lines = script.whole.slice(0, offset).split("\n");
    if (this.view.state.doc.toString() === script.whole) {
      this.view.dispatch({ effects: [markError.of(offset), EditorView.scrollIntoView(offset)] });
    }
    return { line: lines.length, column: Array.from(lines.at(-1) ?? "").length + 1, offset };
  }

  clearError(): void {
    this.view.dispatch({ effects: markError.of(null) });
  }

  /** Takes the keyboard, with the cursor at `offset` if that is given. */
  focus(offset?: number): void {
    if (offset !== undefined) {
      const anchor = Math.min(offset, this.view.state.doc.length);
      this.view.dispatch({ selection: { anchor }, scrollIntoView: true });
    }
    this.view.focus();
  }

  destroy(): void {
    this.view.destroy();
  }
}

/** Takes the selected completion, or else the first. */
function takeCompletion(view: EditorView): boolean {
  return acceptCompletion(view) || (moveCompletionSelection(true)(view) && acceptCompletion(view));
}

/** Left to itself, Chromium would carry the old text's colour over in a forbidden inline style. */
function typeOverSelection({ inputType, data }: InputEvent, view: EditorView): boolean {
  if (inputType !== "insertText" || !data || view.state.selection.main.empty) return false;
  view.dispatch(view.state.replaceSelection(data), {
    userEvent: "input.type",
    scrollIntoView: true,
  });
  return true;
}
