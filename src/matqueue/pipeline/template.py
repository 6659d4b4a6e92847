"""The project files that ship with the package."""

import shutil
from pathlib import Path

from matqueue.errors import ModelError
from matqueue.study.provenance import PACKAGE

WORKFLOW = ("Snakefile", "config", "profiles", "workflow", "environment.yml", "requirements.txt")
BUILD = ("pyproject.toml", "Makefile", "README.md", "LICENSE", "CITATION.cff")


def home() -> Path:
    """Inside an installed package, or the checkout that the package is run from."""
    return PACKAGE / "project" if (PACKAGE / "project").is_dir() else PACKAGE.parents[1]


def files_under(path: Path) -> list[Path]:
    """The file itself, or those below a folder, without caches and hidden files."""
    found = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [
        file
        for file in found
        if file.is_file()
        and not any(part.startswith((".", "__pycache__")) for part in file.relative_to(path).parts)
    ]


def init(folder: Path) -> int:
    """Copy the workflow and the papers' studies; nothing is overwritten. Returns the count."""
    copies = {
        f: folder / f.relative_to(home()) for name in WORKFLOW for f in files_under(home() / name)
    }
    for target in copies.values():
        if target.exists():
            raise ModelError("exists already, so nothing was written", source=str(target))
    for source, target in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    return len(copies)
