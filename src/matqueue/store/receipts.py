"""What a job that solves or simulates leaves beside its runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from matqueue.store.files import write_text


@dataclass(frozen=True)
class Receipt:
    """The file that lists a job's runs, under a line with the code's digest and the time."""

    path: Path

    def write(self, code: str, names: Sequence[str]) -> None:
        """The job is done, and no longer forced."""
        head = f"# {code} {datetime.now(UTC).isoformat()}"
        write_text(self.path, "".join(f"{line}\n" for line in (head, *names)))
        self.force_mark.unlink(missing_ok=True)

    def names(self) -> list[str]:
        """Of the runs."""
        return [line for line in self.path.read_text().splitlines() if not line.startswith("#")]

    def is_for(self, code: str, names: Sequence[str]) -> bool:
        """Whether that code made those runs."""
        return self.path.read_text().startswith(f"# {code} ") and self.names() == list(names)

    @property
    def force_mark(self) -> Path:
        """While it exists, the job reuses no stored run. A file reaches a cluster's nodes too."""
        return self.path.with_suffix(".again")

    def announce(self, names: Sequence[str]) -> None:
        """Note the runs before they are written, so that they are known even after a kill."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.with_suffix(".written").open("a") as ledger:
            ledger.writelines(f"{name}\n" for name in names)

    def ledgers(self) -> list[Path]:
        """Those of all jobs of this step, which may once have been more."""
        step = self.path.stem.rpartition("-")[0]
        return list(self.path.parent.glob(f"{step}-*.written"))
