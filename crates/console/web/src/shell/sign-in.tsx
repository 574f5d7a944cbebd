// The form that a server with a password shows first.

import { useEffect, useRef, useState } from "preact/hooks";

import { Logo } from "../parts/icon";
import { authorization, basic } from "../server/credentials";
import { query } from "../server/query";
import { Failure } from "../server/sql";

export function SignIn() {
  const role = useRef<HTMLInputElement>(null);
  const password = useRef<HTMLInputElement>(null);
  const [problem, setProblem] = useState("");
  useEffect(() => password.current?.focus(), []);

  const submit = async () => {
    const header = basic(role.current?.value ?? "", password.current?.value ?? "");
    try {
      await query("SELECT 1", { authorization: header });
      authorization.set(header);
    } catch (error) {
      setProblem(Failure.from(error).message);
      password.current?.select();
    }
  };

  return (
    <main class="sign-in">
      <form
        class="card"
        onSubmit={(event) => {
          event.preventDefault();
          void submit();
        }}
      >
        <Logo />
        <h1>Sign in to Freshet</h1>
        <p>Use the same role and password as for SQL.</p>
        <label>
          Role{" "}
          <input
            ref={role}
            defaultValue="freshet"
            autocomplete="username"
            autocapitalize="none"
            required
          />
        </label>
        <label>
          Password <input ref={password} type="password" autocomplete="current-password" required />
        </label>
        {problem && (
          <p class="bad" role="alert">
            {problem}
          </p>
        )}
        <button class="primary">Sign in</button>
      </form>
    </main>
  );
}
