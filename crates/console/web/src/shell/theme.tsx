// Light or dark: the system's choice, unless the user makes one.

import { Cell, storedCell, useCell } from "../cell";
import { Icon } from "../parts/icon";

const system = matchMedia("(prefers-color-scheme: dark)");
const choice = storedCell("localStorage", "theme");

/** The theme in force. Styles follow it by themselves; a canvas must be drawn again. */
export const theme = new Cell("light");

function apply() {
  const name = choice.value || (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = name;
  theme.set(name);
}
choice.watch(apply);
system.addEventListener("change", apply);

const CHOICES = [
  { value: "", icon: "screen", label: "System theme" },
  { value: "light", icon: "sun", label: "Light theme" },
  { value: "dark", icon: "moon", label: "Dark theme" },
] as const;

export function ThemeSwitch() {
  const chosen = useCell(choice);
  return (
    <div class="segments" role="group" aria-label="Theme">
      {CHOICES.map(({ value, icon, label }) => (
        <button
          aria-label={label}
          title={label}
          aria-pressed={value === chosen}
          onClick={() => choice.set(value)}
        >
          <Icon name={icon} />
        </button>
      ))}
    </div>
  );
}
