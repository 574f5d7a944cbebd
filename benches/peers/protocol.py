"""How a peer's script talks to the benchmark that runs it. The other end is ../src/peer.rs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def tell(message: object) -> None:
    """Sends the benchmark one line."""
    print(f"@@ {message}", flush=True)


@contextmanager
def timed() -> Iterator[None]:
    """Has the benchmark measure this process and its descendants during the block."""
    tell("start")
    sys.stdin.readline()
    yield
    tell("stop")
    sys.stdin.readline()


def settle() -> None:
    """Writes out what was prepared, so that the timed work does not wait for it."""
    os.sync()
