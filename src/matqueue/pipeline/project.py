"""The studies of a project, and the files that each step reads and writes."""

import json
import re
from pathlib import Path

from matqueue.errors import ModelError
from matqueue.pipeline import template
from matqueue.report import scorecard
from matqueue.report.markup import one_line, rst_text
from matqueue.spec.study import NAME
from matqueue.store.files import read_csv, write_text
from matqueue.store.runs import stored_code
from matqueue.study import provenance
from matqueue.study.execute import run_name
from matqueue.study.plan import Case, Study, digest

UNTIMED = "untimed"
_TAKEN = {
    *("all", "archive", "check", "figure", "logs", "post_process", "scorecard", "simulate"),
    *("solve", "table", "validation", "validation_figure", "README.md", UNTIMED),
}
_VALIDATED = Path(".snakemake/matqueue")


def _validate_once(study: Study) -> None:
    """Building every case's model takes seconds, so a study that passed leaves a stamp."""
    published = study.published_path
    printed = published.read_bytes().hex() if published and published.is_file() else ""
    layers = [layer.data for layer in study.model.layers]
    code = provenance.code_digest(simulation=False)
    stamp, seal = (
        _VALIDATED / study.name,
        digest([case.id for case in study.cases], layers, printed, code),
    )
    if not stamp.is_file() or stamp.read_text() != seal:
        study.validate()
        write_text(stamp, seal)


def _packed(data: object) -> str:
    """As JSON without markup, since the report shows a job's parameters without escaping them."""
    return json.dumps(data).replace("<", r"\u003c").replace(">", r"\u003e")


class Project:
    """Finds and validates every study. Paths are relative to the working directory."""

    name_pattern = NAME

    def __init__(self, folder: str) -> None:
        self.studies: dict[str, Study] = {}
        if not Path(folder).is_dir():
            raise ModelError("no such folder of studies", source=folder)
        for path in sorted(Path(folder).iterdir()):
            # Editors leave hidden files and backups.
            if (
                path.name.startswith((".", "#", "~"))
                or path.suffix in (".md", ".bak", ".csv", ".npy", ".mat")
                or path.name.endswith("~")
                or path.is_dir()
            ):
                continue
            if path.suffix.lower() not in (".yaml", ".yml", ".json"):
                raise ModelError("a study ends in .yaml, .yml or .json", source=str(path))
            if path.stem in _TAKEN or path.stem in self.studies:
                raise ModelError(
                    f"the name {path.stem!r} is taken; rename the file", source=str(path)
                )
            self.studies[path.stem] = study = Study(path)
            _validate_once(study)
        self._jobs = {
            (name, step): study.jobs(cases)
            for name, study in self.studies.items()
            for step, cases in (("solve", study.cases), ("simulate", study.simulated))
        }
        self.solver_code = list(map(str, provenance.sources()))
        self.simulator_code = list(map(str, provenance.sources(simulation=True)))
        self.report_code = list(map(str, provenance.report_sources()))

    def forget_lost_runs(self) -> None:
        """Snakemake sees a job's receipt, not its runs; so a receipt goes when a run has gone."""
        for (name, step), jobs in self._jobs.items():
            folder = Path(self.runs(name, step))
            for receipt in map(Path, self.receipts(name, step)[: len(jobs)]):
                if receipt.exists():
                    made = receipt.stat().st_mtime
                    for run in (folder / line for line in receipt.read_text().split()):
                        if not run.exists() or (
                            run.stat().st_mtime > made and not stored_code(run)
                        ):
                            receipt.unlink()
                            break

    def runs(self, study: str, step: str) -> str:
        """The folder of a step's HDF5 files."""
        return f"results/{study}/{'runs' if step == 'solve' else 'simulations'}"

    def receipts(self, study: str, step: str) -> list[str]:
        """One for each job; it lists the job's runs."""
        return [
            f"results/{study}/jobs/{step}-{job}.txt" for job in range(len(self._jobs[study, step]))
        ]

    def job_digest(self, study: str, step: str, job: str) -> str:
        """It changes when the job's cases do, and not with a table or a figure."""
        cases: list[Case] = self._jobs[study, step][int(job)]
        simulated = step == "simulate"
        names = [run_name(self.studies[study], case, simulated=simulated) for case in cases]
        return digest(names, provenance.code_digest(simulation=simulated))

    def labels(self, study: str) -> dict[str, str]:
        """Each measure's label template."""
        return {name: m.label for name, m in self.studies[study].spec.measures.items() if m.label}

    def item(self, study: str, section: str, name: str) -> str:
        """All that a table or a figure depends on, apart from the results."""
        own = self.studies[study]
        spec = getattr(own.spec, section)[name].model_dump()
        return _packed(
            {
                "spec": spec,
                "labels": self.labels(study),
                "file": str(own.path),
                "field": [section, name],
            }
        )

    def caption(self, study: str, section: str, name: str) -> str:
        """As reStructuredText, with every sign escaped."""
        return rst_text(getattr(self.studies[study].spec, section)[name].caption)

    def totals(self) -> list[list[str]]:
        """The verdicts and their numbers in the last scorecard, for the report's first page."""
        path = Path("results/scorecard.csv")
        lines = [list(row.values()) for row in read_csv(path)] if path.is_file() else []
        header, *_, total = scorecard.totals(lines)
        return [list(header[1:]), list(total[1:])]

    def title(self, study: str) -> str:
        """For the report's menu. Snakemake puts it in markup as it is, so other signs must go."""
        title = self.studies[study].spec.title or study
        return (
            one_line(re.sub(r"[^\w\s(),.&/-]", " ", title.replace(":", " -"))).strip("_") or study
        )

    def in_scope(self, scope: str) -> list[str]:
        """The studies that a summary covers: "" for all, else "untimed/" or "<study>/"."""
        name = scope.removesuffix("/")
        if name in self.studies:
            return [name]
        return [
            n for n, study in self.studies.items() if not (name == UNTIMED and study.spec.timed)
        ]

    def summaries(self, names: list[str]) -> str:
        """What the scorecard and the validation need to know of each study."""
        result = {}
        for name in names:
            study = self.studies[name]
            spec, first = study.spec, study.cases[0]
            slotted = study.model.build(first.parameters).time == "discrete"
            result[name] = {
                "title": spec.title,
                "labels": self.labels(name),
                "of": {key: measure.of for key, measure in spec.measures.items()},
                "columns": study.columns,
                "swept": [*first.overrides, *(["target_load"] if spec.target_load else [])],
                "unit": "slots" if slotted else "time units",
                "published": str(study.published_path or ""),
                "customers": spec.simulate.customers if spec.simulate else 0,
            }
        return _packed(result)

    def summary_inputs(self, names: list[str], step: str) -> list[str]:
        """The results and printed values that the scorecard or the validation reads."""
        files = []
        for name in names:
            study = self.studies[name]
            if study.published_path if step == "solve" else study.simulated:
                files += [
                    f"results/{name}/{s}.csv"
                    for s in ("measures", "simulated")[: 1 + (step != "solve")]
                ]
                files += [str(study.published_path)] if study.published_path else []
        return files

    def targets(self, scope: str) -> list[str]:
        """Everything that the studies in a scope make."""
        files = [f"results/{scope}checked.txt"]
        for name in self.in_scope(scope):
            spec, root = self.studies[name].spec, f"results/{name}"
            files += [
                f"{root}/measures.csv",
                *(f"{root}/tables/{table}.html" for table in spec.tables),
            ]
            # Snakemake makes a missing file again only if a target names it.
            files += self.receipts(name, "solve") + self.receipts(name, "simulate")
            files += [f"{root}/figures/{figure}.png" for figure in spec.figures]
            files += [f"{root}/validation/simulated.png"] if spec.simulate else []
        return files

    def own_files(self) -> list[str]:
        """The configuration and the workflow."""
        return [
            str(file) for name in template.WORKFLOW for file in template.files_under(Path(name))
        ]
