// The bar at the top of every page.

import { useCell } from "../cell";
import { draft } from "../editor/draft";
import { Icon, Logo } from "../parts/icon";
import { authorization } from "../server/credentials";
import type { Pipeline } from "../server/pipeline";
import { Jump } from "./jump";
import { EDITOR, OVERVIEW, type Route } from "./route";
import { ThemeSwitch } from "./theme";

interface Props {
  page: Route["page"];
  pipeline?: Pipeline;
  isLive: boolean;
}

export function Header({ page, pipeline, isLive }: Props) {
  const isSignedIn = useCell(authorization) !== "";
  const [tone, state] = !isLive
    ? ["bad", "Disconnected"]
    : pipeline
      ? ["good", "Live"]
      : ["quiet", "Connecting"];
  return (
    <header class="top">
      <span class="brand">
        <Logo /> <span>Freshet</span>
      </span>
      <nav aria-label="Pages">
        <a href={OVERVIEW} aria-current={page === "overview" && "page"}>
          Pipeline
        </a>
        <a href={EDITOR} aria-current={page === "editor" && "page"}>
          SQL
        </a>
      </nav>
      {pipeline && <Jump relations={pipeline.relations} />}
      <span class={`status ${tone}`} role="status">
        {state}
      </span>
      {pipeline && (
        <span class="role">
          <Icon name="user" /> {pipeline.role}
        </span>
      )}
      {isSignedIn && <button onClick={signOut}>Sign out</button>}
      <ThemeSwitch />
    </header>
  );
}

/** Loading the page afresh leaves nothing of the role's in memory. */
function signOut() {
  authorization.set("");
  draft.set("");
  location.reload();
}
