// Going to a relation by its name, from anywhere.

import { useEffect, useRef, useState } from "preact/hooks";

import { Icon } from "../parts/icon";
import { matching } from "../parts/relation";
import { Shortcut, isShortcut } from "../parts/shortcut";
import type { Relation } from "../server/pipeline";
import { relationLink } from "./route";

const MOST_SHOWN = 12;

export function Jump({ relations }: { relations: Map<string, Relation> }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [{ text, place }, setSearch] = useState({ text: "", place: 0 });
  const found = matching(relations, text).slice(0, MOST_SHOWN);

  const open = () => {
    setSearch({ text: "", place: 0 });
    dialog.current?.showModal();
  };
  const go = (relation: Relation | undefined) => {
    if (!relation) return;
    dialog.current?.close();
    location.hash = relationLink(relation.name);
  };
  useEffect(() => {
    const listen = (event: KeyboardEvent) => {
      if (!isShortcut(event, "k")) return;
      event.preventDefault();
      open();
    };
    addEventListener("keydown", listen);
    return () => removeEventListener("keydown", listen);
  }, []);

  const onKeyDown = (event: KeyboardEvent) => {
    const step = { ArrowDown: 1, ArrowUp: found.length - 1 }[event.key];
    if (step !== undefined) setSearch({ text, place: (place + step) % found.length || 0 });
    else if (event.key === "Enter") go(found[place]);
    else return;
    event.preventDefault();
  };

  return (
    <>
      <button class="jump" onClick={open}>
        <Icon name="search" /> <span>Go to relation</span> <Shortcut name="K" />
      </button>
      <dialog
        ref={dialog}
        aria-label="Go to relation"
        onClick={(event) => event.target === dialog.current && dialog.current?.close()}
      >
        <input
          role="combobox"
          aria-label="Name"
          aria-expanded
          aria-controls="found"
          aria-activedescendant={`found-${place}`}
          placeholder="Name of a stream, table, view or sink"
          value={text}
          onKeyDown={onKeyDown}
          onInput={(event) => setSearch({ text: event.currentTarget.value, place: 0 })}
        />
        <ul id="found" role="listbox" aria-label="Relations">
          {found.map((relation, index) => (
            <li
              id={`found-${index}`}
              role="option"
              aria-selected={index === place}
              onClick={() => go(relation)}
            >
              <Icon name={relation.kind} /> <span class="name">{relation.name}</span>{" "}
              <small>{relation.kind}</small>
            </li>
          ))}
        </ul>
        {found.length === 0 && <p class="empty">Nothing has such a name.</p>}
      </dialog>
    </>
  );
}
