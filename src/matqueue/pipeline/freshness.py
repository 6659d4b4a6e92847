"""Whether a job's output is up to date, told from the contents of files alone.

Snakemake goes by its notes in `.snakemake` and by the files' times, and a copy has neither. So each
job leaves a seal beside the results: a digest of its settings and of the files that it read.
"""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

from matqueue.store.files import file_digest, write_text

_SEALS = Path("results/.seals")


@dataclass(frozen=True)
class Recipe:
    """What one job makes `output` from: `files`, and a digest of its code and `settings`."""

    output: str
    files: list[str]
    settings: str

    def packed(self) -> str:
        """As a job's parameter."""
        return json.dumps(asdict(self))

    @classmethod
    def unpacked(cls, text: str) -> "Recipe":
        """From a job's parameter."""
        return cls(**json.loads(text))

    @property
    def _seal(self) -> Path:
        return _SEALS / Path(self.output).relative_to("results")

    def digest(self) -> str:
        """Of the settings, and the files as they are now."""
        contents = [file_digest(p) if p.is_file() else "" for p in map(Path, self.files)]
        return hashlib.sha256(json.dumps([self.settings, contents]).encode()).hexdigest()

    def is_stale(self) -> bool:
        """Whether the output exists, but was made from something else."""
        if not Path(self.output).exists():
            return False
        return not self._seal.is_file() or self._seal.read_text() != self.digest()

    def seal(self, digest: str) -> None:
        """Note that the output was made from the files with this digest."""
        write_text(self._seal, digest)
