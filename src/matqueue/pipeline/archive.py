"""A project's configuration, code, environment and results as one RO-Crate."""

import hashlib
import mimetypes
import tempfile
import zipfile
from pathlib import Path

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

import matqueue
from matqueue.pipeline import template
from matqueue.pipeline.verify import RESULTS, SUMS
from matqueue.store.files import replacing
from matqueue.study.plan import Study
from matqueue.study.provenance import PACKAGE

_SCRATCH = ("jobs",)


def _inputs(studies: list[str]) -> list[Path]:
    """Every file that a study reads. It must lie in the project, or the archive would lack it."""
    files = []
    for study in map(Study, map(Path, studies)):
        documents = [d.path for d in (study.model.document, *study.model.layers)]
        for path in [*documents, *study.model.files(), study.published_path]:
            if path is not None and path.is_file():
                if not path.resolve().is_relative_to(Path.cwd().resolve()):
                    cause = f"reads {path}, which is outside the project; move it in to archive it"
                    raise matqueue.ModelError(cause, source=str(study.path))
                files.append(path.resolve().relative_to(Path.cwd().resolve()))
    return files


def _contents(studies: list[str]) -> dict[str, Path]:
    """By name in the archive. The results get a folder of their own, so a rerun starts afresh."""
    own = [file for name in template.WORKFLOW for file in template.files_under(Path(name))]
    contents = {file.as_posix(): file for file in own + _inputs(studies)}
    contents |= {name: template.home() / name for name in template.BUILD}
    for file in template.files_under(PACKAGE):
        if file.relative_to(PACKAGE).parts[0] != "project":
            contents[f"src/matqueue/{file.relative_to(PACKAGE).as_posix()}"] = file
    results = [f for f in Path("results").glob("*.*") if f.is_file() and f.suffix != ".zip"]
    results += [
        f for study in studies for f in template.files_under(Path("results", Path(study).stem))
    ]
    for file in results:
        if file.parent.name not in _SCRATCH or len(file.parts) < 4:
            contents[Path(RESULTS, *file.parts[1:]).as_posix()] = file
    return contents


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_archive(studies: list[str], output: Path) -> None:
    """`studies` are the paths of the study files."""
    contents = _contents(studies)
    sums = {name: _sha256(path) for name, path in contents.items()}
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
        kind = "application/x-hdf5" if path.suffix == ".h5" else mimetypes.guess_type(name)[0]
        about = {"sha256": sums[name], "contentSize": str(path.stat().st_size)}
        about |= {"name": name, "encodingFormat": kind or "text/plain"}
        if name == "Snakefile":
            workflow = crate.add_workflow(path, name, properties=about, main=True, lang="snakemake")
        else:
            entity = crate.add_file(path, name, properties=about)
            made += [entity] if name.startswith(RESULTS) else []
    crate.add_action(workflow, "#run", result=made, properties={"name": "Run of the workflow"})
    with tempfile.TemporaryDirectory() as scratch, replacing(output) as partial:
        crate.metadata.write(scratch)
        contents[crate.metadata.id] = Path(scratch, crate.metadata.id)
        sums[crate.metadata.id] = _sha256(contents[crate.metadata.id])
        with zipfile.ZipFile(
            partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            for name, path in contents.items():
                archive.write(path, name)
            archive.writestr(SUMS, "".join(f"{digest}  {name}\n" for name, digest in sums.items()))
