// The frame around the pages, and what is shown while there is nothing to show.

import { useEffect, useRef } from "preact/hooks";

import { useCell } from "../cell";
import { EditorPage } from "../editor/page";
import { OverviewPage } from "../overview/page";
import { Icon } from "../parts/icon";
import { RelationPage } from "../relation/page";
import { useConnection } from "../server/connection";
import type { Failure } from "../server/sql";
import { Header } from "./header";
import { route } from "./route";
import { SignIn } from "./sign-in";

export function App() {
  const { pipeline, failure } = useConnection();
  const shown = useCell(route);
  const main = useRef<HTMLElement>(null);
  const title =
    shown.page === "relation" ? shown.name : shown.page === "editor" ? "SQL" : "Pipeline";
  useEffect(() => void (document.title = `${title} · Freshet`), [title]);

  // The link that led here is gone, so the keyboard starts again from the top of the page.
  const first = useRef(shown);
  useEffect(() => {
    if (shown === first.current || shown.page === "editor") return;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [shown]);

  if (failure?.kind === "unauthorized") return <SignIn />;
  return (
    <>
      <button class="skip primary" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Header page={shown.page} pipeline={pipeline} isLive={!failure} />
      {failure && <Banner failure={failure} isStale={Boolean(pipeline)} />}
      <main ref={main} tabIndex={-1} class={failure && "stale"}>
        {pipeline && shown.page === "overview" && <OverviewPage pipeline={pipeline} />}
        {pipeline && shown.page === "relation" && (
          <RelationPage key={shown.name} name={shown.name} pipeline={pipeline} />
        )}
        {/* It stays, so that a statement runs on while another page is looked at. */}
        {pipeline && <EditorPage pipeline={pipeline} isShown={shown.page === "editor"} />}
      </main>
    </>
  );
}

function Banner({ failure, isStale }: { failure: Failure; isStale: boolean }) {
  return (
    <div class="banner" role="alert">
      <Icon name="alert" />
      <p>
        <strong>{failure.kind === "sql" ? failure.message : "Cannot reach the server."}</strong>{" "}
        Trying again{isStale && "; what you see is from before"}.
      </p>
    </div>
  );
}
