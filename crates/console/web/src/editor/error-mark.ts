// The underline at the position of an error. The next edit takes it away.

import { type EditorState, StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView } from "@codemirror/view";

/** Puts the mark at an offset, or removes it. */
export const markError = StateEffect.define<number | null>();

export const errorMark = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update(marks, { effects, docChanged, state }) {
    for (const effect of effects) {
      if (effect.is(markError))
        return effect.value === null ? Decoration.none : around(effect.value, state);
    }
    return docChanged ? Decoration.none : marks;
  },
  provide: (field) => EditorView.decorations.from(field),
});

/** The token that starts at `offset`, or the last one if the text ended too soon. */
function around(offset: number, state: EditorState): DecorationSet {
  const text = state.doc.toString();
  const next = /^\s*("[^"\n]*"|'[^'\n]*'|[\p{L}\p{N}_]+|\S)/u.exec(text.slice(offset));
  const to = next ? offset + next[0].length : text.trimEnd().length;
  const from = next ? to - (next[1]?.length ?? 1) : (state.wordAt(to)?.from ?? to - 1);
  return from < 0
    ? Decoration.none
    : Decoration.set(Decoration.mark({ class: "error" }).range(from, to));
}
