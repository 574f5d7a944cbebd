"""What the benchmark asks of a peer in the throughput suite. The jobs are in ../src/throughput."""

import tempfile
from argparse import ArgumentParser
from dataclasses import dataclass, replace
from pathlib import Path

WARM_UP_SHARE = 1 / 50


@dataclass(frozen=True)
class Case:
    """One job on one input. The answer goes to `output`, a new file or folder of CSV."""

    job: str
    file: Path
    blacklist: Path
    output: Path
    workers: int
    # These two are Flink's alone.
    memory_mb: int
    state: str

    @staticmethod
    def from_arguments() -> "Case":
        """The case that the command line describes."""
        parser = ArgumentParser()
        parser.add_argument("job")
        for path in ("file", "blacklist", "output"):
            parser.add_argument(path, type=Path)
        parser.add_argument("--workers", type=int, required=True)
        parser.add_argument("--memory-mb", type=int, default=2048)
        parser.add_argument("--state", choices=("rocksdb", "heap"), default="rocksdb")
        return Case(**vars(parser.parse_args()))

    def warm_up(self) -> "Case":
        """The same job on the first rows, for a JVM to load and compile its code on, untimed."""
        folder = Path(tempfile.mkdtemp())
        size = int(self.file.stat().st_size * WARM_UP_SHARE)
        with self.file.open("rb") as lines:
            (folder / self.file.name).write_bytes(lines.read(size) + lines.readline())
        return replace(self, file=folder / self.file.name, output=folder / "answer")

    @property
    def reads_lines(self) -> bool:
        """Whether the input is lines of words rather than clicks."""
        return self.job in ("word_count", "top_words")

    @property
    def is_running_total(self) -> bool:
        """Whether the output is upserts rather than closed windows."""
        return self.job in ("word_count", "user_totals")
