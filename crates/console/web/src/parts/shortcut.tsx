// Keys that are pressed with Ctrl, or with Command on a Mac.

const IS_MAC = navigator.userAgent.includes("Mac");

export const isShortcut = (event: KeyboardEvent, key: string) =>
  event.key === key && (IS_MAC ? event.metaKey : event.ctrlKey);

export const Shortcut = ({ name }: { name: string }) => (
  <kbd aria-hidden>
    {IS_MAC ? "⌘" : "Ctrl"} {name}
  </kbd>
);
