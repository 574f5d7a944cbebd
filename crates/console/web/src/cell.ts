// State that outlives a component.

import { useLayoutEffect, useState } from "preact/hooks";

/** A value that components can watch. */
export class Cell<T> {
  private readonly watchers = new Set<(value: T) => void>();

  constructor(private current: T) {}

  get value(): T {
    return this.current;
  }

  set(value: T): void {
    this.current = value;
    for (const watcher of this.watchers) watcher(value);
  }

  /** Calls `watcher` now and at each change, until the returned function is called. */
  watch(watcher: (value: T) => void): () => void {
    this.watchers.add(watcher);
    watcher(this.current);
    return () => this.watchers.delete(watcher);
  }
}

/** The value of `cell`; the component is drawn again when it changes. */
export function useCell<T>(cell: Cell<T>): T {
  const [value, setValue] = useState(cell.value);
  useLayoutEffect(() => cell.watch(setValue), [cell]);
  return value;
}

/** A cell that the browser keeps: for this tab, or for good. The empty text is not stored. */
export function storedCell(area: "sessionStorage" | "localStorage", name: string): Cell<string> {
  const [key, cell] = [`freshet.${name}`, new Cell("")];
  const attempt = (action: (storage: Storage) => void) => {
    try {
      action(window[area]);
    } catch {
      // Storage is full or switched off, so the value lasts until the page is left.
    }
  };
  attempt((storage) => cell.set(storage.getItem(key) ?? ""));
  cell.watch((value) =>
    attempt((storage) => (value ? storage.setItem(key, value) : storage.removeItem(key))),
  );
  return cell;
}
