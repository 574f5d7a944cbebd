// Which page is shown. It is in the fragment, so the server has only one page to serve.

import { Cell } from "../cell";

export type Route = { page: "overview" | "editor" } | { page: "relation"; name: string };

export const OVERVIEW = "#/";
export const EDITOR = "#/sql";
const RELATION = "#/relations/";

export const relationLink = (name: string) => RELATION + encodeURIComponent(name);

function parse(fragment: string): Route {
  if (fragment === EDITOR) return { page: "editor" };
  if (!fragment.startsWith(RELATION)) return { page: "overview" };
  const name = fragment.slice(RELATION.length);
  try {
    return { page: "relation", name: decodeURIComponent(name) };
  } catch {
    return { page: "relation", name };
  }
}

export const route = new Cell(parse(location.hash));
addEventListener("hashchange", () => route.set(parse(location.hash)));
