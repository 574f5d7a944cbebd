// The relations and their columns, beside the editor.

import { useState } from "preact/hooks";

import { Card } from "../parts/card";
import { Icon } from "../parts/icon";
import type { Described } from "../server/columns";
import type { Relation } from "../server/pipeline";
import { typed } from "../server/quote";

interface Props {
  described: Map<string, Described>;
  relations: Map<string, Relation>;
  onPick: (text: string) => void;
}

export function Schema({ described, relations, onPick }: Props) {
  const [open, setOpen] = useState<string>();
  // The system tables are described, but are no part of the pipeline.
  const entries = [...described].sort(
    ([a], [b]) => Number(relations.has(b)) - Number(relations.has(a)),
  );
  return (
    <Card title="Relations">
      <ul class="schema">
        {entries.map(([name, { columns }]) => (
          <li key={name} class={relations.has(name) ? undefined : "system"}>
            <button
              class="plain"
              aria-expanded={name === open}
              onClick={() => setOpen(name === open ? undefined : name)}
            >
              <Icon name={relations.get(name)?.kind ?? "table"} /> <span class="name">{name}</span>
            </button>
            {name === open &&
              columns.map((column) => (
                <button class="plain column" onClick={() => onPick(typed(column.name))}>
                  <span class="name">{column.name}</span> <small>{brief(column.type)}</small>
                </button>
              ))}
          </li>
        ))}
      </ul>
    </Card>
  );
}

function brief(type: string): string {
  return type.replace(" with time zone", "tz").replace(" without time zone", "");
}
