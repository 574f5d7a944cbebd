"""Checks the licence of every dependency against policy.toml, and collects the texts to ship.

With a path as its argument, it writes there the notices for all that is in the `freshet` binary.
"""

import json
import re
import subprocess
import sys
import textwrap
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
POLICY = tomllib.loads((HERE / "policy.toml").read_text())
CONSOLE_NOTICES = ROOT / "crates/console/assets/LICENSES.txt"

NATIVE_SUFFIXES = {".c", ".cc", ".cpp", ".S"}
LICENSE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
# Where a choice is offered, the GPL is never the one taken.
NOT_SHIPPED = re.compile(r"GPL|^(assets|benches|examples|tests)/")
# For a crate that names its licence and leaves out the text.
STANDARD_TEXTS = {"Apache-2.0": ROOT / "LICENSE", "MIT": HERE / "MIT.txt"}
RULE = "=" * 100


@dataclass
class Work:
    """Something of somebody else's. It has texts if it is shipped."""

    name: str
    license: str
    source: str = ""
    texts: list[str] = field(default_factory=list)


def is_allowed(expression: str, allowed: set[str]) -> bool:
    """Whether an SPDX expression can be met with the `allowed` licences. A slash means OR."""
    tokens = re.findall(r"[()]|[\w.+-]+(?: WITH [\w.-]+)?", expression.replace("/", " OR "))

    def take(token: str) -> bool:
        return tokens[:1] == [token] and bool(tokens.pop(0))

    def either() -> bool:
        met = both()
        while take("OR"):
            met |= both()
        return met

    def both() -> bool:
        met = one()
        while take("AND"):
            met &= one()
        return met

    def one() -> bool:
        if take("("):
            return either() & take(")")
        return bool(tokens) and tokens.pop(0) in allowed

    return either() and not tokens


def cargo(*arguments: str) -> str:
    """What cargo prints for the package that has the binary."""
    command = ["cargo", *arguments, "--locked"]
    return subprocess.check_output(command, cwd=ROOT / "crates/cli", text=True)


def text_of(path: Path) -> str:
    """A licence file, or the comment of a source file that holds its copyright."""
    text = path.read_text(encoding="utf-8", errors="replace")
    if path.suffix in NATIVE_SUFFIXES | {".h"}:
        comments: list[str] = re.findall(r"/\*.*?\*/", text, re.DOTALL)
        return next(comment for comment in comments if "Copyright" in comment)
    return text.strip("\n")


def shipped_works(work: Work, crate: dict[str, Any]) -> Iterator[Work]:
    """A crate that is in the binary, with its texts, and then what it bundles."""
    folder = Path(crate["manifest_path"]).parent
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    native = POLICY["native"].get(work.name)
    if native is None and any(path.suffix in NATIVE_SUFFIXES for path in files):
        yield Work(f"the C or C++ in {work.name}", "unknown: read it, and list it under [native]")
    for path in files:
        is_own = not native or path.parent == folder
        is_wanted = not NOT_SHIPPED.search(str(path.relative_to(folder)))
        if is_own and is_wanted and LICENSE_FILE.match(path.name):
            work.texts.append(text_of(path))
    if not work.texts:
        names = [name for name in STANDARD_TEXTS if is_allowed(work.license, {name})]
        if not names:
            sys.exit(f"{work.name} has no text of its licence, {work.license}")
        authors = ", ".join(crate["authors"]) or f"the authors of {crate['name']}"
        work.texts = [f"Copyright {authors}", text_of(STANDARD_TEXTS[names[0]])]
    yield work
    if native:
        texts = [text_of(folder / name) for name in native["texts"]]
        yield Work(native["bundles"], native["license"], f"within {work.name}", texts)


def rust_works() -> Iterator[Work]:
    """Every crate that the workspace uses on this machine, in tests too."""
    tree = cargo("tree", "--edges", "normal", "--prefix", "none", "--format", "{p}")
    shipped = {f"{name} {version}" for name, version in re.findall(r"(?m)^(\S+) v(\S+)", tree)}
    host = subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()
    metadata = cargo("metadata", "--format-version=1", "--all-features", "--filter-platform", host)
    for crate in json.loads(metadata)["packages"]:
        name = f"{crate['name']} {crate['version']}"
        work = Work(name, crate["license"] or "not stated", crate["repository"] or "")
        if crate["source"]:
            yield from shipped_works(work, crate) if name in shipped else [work]
    texts = [text_of(STANDARD_TEXTS["Apache-2.0"])]
    yield Work("The Rust standard library", "MIT OR Apache-2.0", texts=texts)


def console_works() -> Iterator[Work]:
    """The JavaScript and fonts that the console's build found in its bundle."""
    _, *parts = re.split(r"(?m)^== (.+?) \((.+)\) ==$", CONSOLE_NOTICES.read_text(encoding="utf-8"))
    if not parts:
        sys.exit(f"{CONSOLE_NOTICES} lists nothing. Run `make console`.")
    for name, expression, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        yield Work(name, expression, "in the console", [text.strip("\n")])


def notices(works: list[Work]) -> str:
    """A list of the works, and then each text once, under the names of those it covers."""
    lines = ["The freshet binary is built from Freshet and these works, which are unchanged.", ""]
    covered: dict[str, tuple[str, list[str]]] = {}
    for work in works:
        lines.append(f"{work.name}: {' '.join(work.license.split())}  {work.source}".rstrip())
        for text in work.texts:
            covered.setdefault(" ".join(text.split()), (text, []))[1].append(work.name)
    for text, names in covered.values():
        heading = textwrap.fill("; ".join(names), len(RULE), break_on_hyphens=False)
        lines += ["", RULE, heading, RULE, "", text]
    return "\n".join(lines) + "\n"


def main() -> None:
    """Exits with a line for each work that the policy does not allow."""
    works, refused = [*rust_works(), *console_works()], []
    for work in works:
        exception = POLICY["exceptions"].get(work.name.split()[0])
        if not is_allowed(work.license, {*POLICY["allowed"], exception}):
            refused.append(f"{work.name}: {work.license}")
    if refused:
        sys.exit("\n  ".join([f"Not allowed by {HERE / 'policy.toml'}:", *refused]))
    for path in sys.argv[1:]:
        Path(path).write_text(notices([work for work in works if work.texts]), encoding="utf-8")
    print(f"The licences of all {len(works)} dependencies are allowed.")


if __name__ == "__main__":
    main()
