// Freshet's console. It learns everything by SQL, as the role that is signed in.
//
//   server/    the SQL endpoint, and what is read through it
//   shell/     what surrounds every page: header, routes, theme, signing in
//   overview/  relation/  editor/    the three pages
//   parts/     what the pages share

import { render } from "preact";

import { App } from "./shell/app";
import "./styles/index.css";

render(<App />, document.body);
