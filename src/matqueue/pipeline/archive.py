"""A project's configuration, code, environment and results as one RO-Crate."""

import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

import matqueue
from matqueue.pipeline import template
from matqueue.pipeline.verify import NEEDS_LOG, RESULTS, SUMS
from matqueue.store.files import file_digest, replacing
from matqueue.store.frames import ORDER, runs_in
from matqueue.study.plan import Study
from matqueue.study.provenance import PACKAGE

_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".h5": "application/x-hdf5",
    ".html": "text/html",
    ".json": "application/json",
    ".mat": "application/x-matlab-data",
    ".md": "text/markdown",
    ".npy": "application/octet-stream",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".py": "text/x-python",
    ".tex": "text/x-tex",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
}
"""Not the system's list, which differs between machines and takes .smk for a video."""
_SNIFFED = 1024
"""A binary file has a zero among its first bytes."""


def _media_type(path: Path) -> str:
    if known := _MEDIA_TYPES.get(path.suffix.lower()):
        return known
    with path.open("rb") as file:
        return "application/octet-stream" if b"\0" in file.read(_SNIFFED) else "text/plain"


def _inputs(study: Study) -> Iterator[Path]:
    """Every file that a study reads. It must lie in the project, or the archive would lack it."""
    documents = [d.path for d in (study.model.document, *study.model.layers)]
    logs = study.logs()
    for path in [*documents, *study.model.files(), *logs, study.published_path]:
        if path is not None and path.is_file() and logs.get(path, True):
            if not path.resolve().is_relative_to(Path.cwd().resolve()):
                cause = f"reads {path}, which is outside the project; move it in to archive it"
                raise matqueue.ModelError(cause, source=str(study.path))
            yield path.resolve().relative_to(Path.cwd().resolve())


def _results(study: Study) -> list[Path]:
    """What the study makes as it is now; its folder may also hold what it once made."""
    root, spec = Path("results", study.name), study.spec
    items = [root / "measures", *(root / "tables" / name for name in spec.tables)]
    items += [root / "figures" / name for name in spec.figures]
    items += [root / "simulated", root / "validation/simulated"] if spec.simulate else []
    files = [f for f in template.files_under(root) if f.with_suffix("") in items]
    files += template.files_under(study.fit.output.parent) if study.fit else []
    for folder in ("runs", "simulations") if spec.simulate else ("runs",):
        files += [root / folder / ORDER, *runs_in(root / folder)]
    return files


def _contents(studies: list[Study]) -> dict[str, Path]:
    """By name in the archive. The results get a folder of their own, so a rerun starts afresh."""
    own = [file for name in template.WORKFLOW for file in template.files_under(Path(name))]
    own += [file for study in studies for file in _inputs(study)]
    # A log may lie among the configuration, and still is private unless a study says otherwise.
    logs = [(path.resolve(), wanted) for study in studies for path, wanted in study.logs().items()]
    private = {path for path, wanted in logs if not wanted}
    contents = {file.as_posix(): file for file in own if file.resolve() not in private}
    contents |= {name: template.home() / name for name in template.BUILD}
    for file in template.files_under(PACKAGE):
        if file.relative_to(PACKAGE).parts[0] != "project":
            contents[f"src/matqueue/{file.relative_to(PACKAGE).as_posix()}"] = file
    results = [f for f in Path("results").glob("*.*") if f.is_file() and f.suffix != ".zip"]
    results += [file for study in studies for file in _results(study)]
    return contents | {Path(RESULTS, *file.parts[1:]).as_posix(): file for file in results}


def write_archive(studies: list[str], output: Path) -> None:
    """`studies` are the paths of the study files."""
    with tempfile.TemporaryDirectory() as scratch:
        read = [Study(Path(study)) for study in studies]
        contents = _contents(read)
        for study in (study for study in read if not study.fit):
            if logs := [
                path for path, wanted in study.logs().items() if not wanted and path.is_file()
            ]:
                contents[f"{RESULTS}/{study.name}/{NEEDS_LOG}"] = note = Path(scratch, study.name)
                note.write_text("".join(f"{file_digest(x)}  {x.name}\n" for x in logs), "utf-8")
        _write(contents, output)


def _write(contents: dict[str, Path], output: Path) -> None:
    sums = {name: file_digest(path) for name, path in contents.items()}
    crate = ROCrate()
    crate.name = "Queueing studies computed with matqueue"
    crate.description = (
        f"Configuration, code, pinned environment and results of matqueue {matqueue.__version__}. "
        f"`make` reruns them, and `matqueue verify . --results results` compares with {RESULTS}/."
    )
    licence = {"@type": "CreativeWork", "name": "MIT License"}
    crate.license = crate.add(ContextEntity(crate, "https://spdx.org/licenses/MIT", licence))
    made = []
    for name, path in contents.items():
        about = {"sha256": sums[name], "contentSize": str(path.stat().st_size)}
        about |= {"name": name, "encodingFormat": _media_type(path)}
        if name == "Snakefile":
            workflow = crate.add_workflow(path, name, properties=about, main=True, lang="snakemake")
        else:
            entity = crate.add_file(path, name, properties=about)
            made += [entity] if name.startswith(RESULTS) else []
    crate.add_action(workflow, "#run", result=made, properties={"name": "Run of the workflow"})
    with tempfile.TemporaryDirectory() as scratch, replacing(output) as partial:
        crate.metadata.write(scratch)
        contents[crate.metadata.id] = Path(scratch, crate.metadata.id)
        sums[crate.metadata.id] = file_digest(contents[crate.metadata.id])
        with zipfile.ZipFile(
            partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            for name, path in contents.items():
                archive.write(path, name)
            archive.writestr(SUMS, "".join(f"{digest}  {name}\n" for name, digest in sums.items()))
