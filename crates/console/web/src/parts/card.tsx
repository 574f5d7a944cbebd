// The box that holds each part of a page.

import type { ComponentChildren } from "preact";

interface Props {
  title: string;
  /** Beside the title. */
  note?: ComponentChildren;
  /** At the other end of the title's line. */
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export function Card({ title, note, tools, children }: Props) {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        <span class="note">{note}</span>
        {tools}
      </header>
      {children}
    </section>
  );
}

/** A bar that is filled to `share`, from 0 to 1. */
export function Meter({ share }: { share: number }) {
  return (
    <span class="meter" aria-hidden>
      <span style={{ width: `${Math.min(share || 0, 1) * 100}%` }} />
    </span>
  );
}
