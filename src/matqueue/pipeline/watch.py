"""What the workflow does between Snakemake's plan and its first job. Planning writes nothing."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matqueue.errors import ModelError
from matqueue.pipeline.freshness import Recipe
from matqueue.pipeline.lock import lock_results
from matqueue.pipeline.project import STEPS, Project
from matqueue.store.files import write_text
from matqueue.store.receipts import Receipt
from matqueue.study import provenance
from matqueue.study.plan import digest

Wildcards = Mapping[str, str]


class Watch:
    """Adds the stale jobs to the plan of Snakemake's `workflow`, and prepares a real run."""

    def __init__(self, workflow: Any, project: Project) -> None:
        self._workflow, self._project = workflow, project

    def _recipe(self, rule: str, names: Wildcards) -> Recipe:
        project, root = self._project, f"results/{names.get('scope') or ''}"
        root += f"{names['study']}/" if "study" in names else ""
        settings: object = None
        if rule == "post_process":
            step = "solve" if names["table"] == "measures" else "simulate"
            output, files = f"{names['table']}.csv", project.receipts(names["study"], step)
        elif rule in ("table", "figure"):
            output, files = f"{rule}s/{names['name']}.csv", [f"{root}measures.csv"]
            settings = project.item(names["study"], f"{rule}s", names["name"])
        elif rule == "fit_log":
            output, (files, settings) = "fit/model.yaml", project.fit_recipe(names["study"])
        elif rule == "check":
            output = "checked.txt"
            files = [f"{root}{name}.csv" for name in ("scorecard", "validation", "errata_evidence")]
        elif rule == "archive":
            output, files = "archive.zip", project.targets("") + project.own_files()
            settings = files, provenance.code_digest()
        else:
            output = "validation/simulated.csv" if "study" in names else f"{rule}.csv"
            studies = project.in_scope(names.get("study") or names["scope"])
            files = project.summary_inputs(studies, "solve" if rule == "scorecard" else "simulate")
            settings = project.summaries(studies)
        return Recipe(root + output, files, digest(settings, provenance.report_digest()))

    def recipe(self, rule: str) -> Callable[[Any], str]:
        """The parameter from which a job of this rule seals its output."""
        return lambda wildcards: self._recipe(rule, dict(wildcards.items())).packed()

    def _stale_output(self, rule: str, names: Wildcards) -> str | None:
        if rule in STEPS:
            job = names["study"], rule, int(names["job"])
            return self._project.receipt(*job) if self._project.job_is_stale(*job) else None
        recipe = self._recipe(rule, names)
        return recipe.output if recipe.is_stale() else None

    def rerun_if_stale(self, rule: str) -> Callable[[Any], list[str]]:
        """An input function that adds no file. It is the one call made for each job of a plan."""

        def plan(wildcards: Any) -> list[str]:
            workflow = self._workflow
            if workflow.is_main_process and workflow.dag is not None:
                output = self._stale_output(rule, dict(wildcards.items()))
                workflow.dag.forcefiles.update([output] if output else [])
            return []

        return plan

    def start(self) -> None:
        """Lock the results, and mark the jobs that the user forces to solve everything again."""
        jobs, given = list(self._workflow.dag.needrun_jobs()), self._workflow.dag_settings
        outputs = [Path(job.output[0]) for job in jobs if job.output]
        try:
            lock_results(path.parts[1] if len(path.parts) > 2 else "" for path in outputs)
        except ModelError as error:
            sys.exit(f"Error: {error}")
        self._project.remember_validation()
        named = {*given.forcerun, *(given.targets if given.forcetargets else ())}
        forced = {os.path.relpath(name) for name in named}
        for job in (job for job in jobs if job.rule.name in STEPS):
            receipt = Path(job.output[0])
            if given.forceall or forced & {job.rule.name, str(receipt)}:
                write_text(Receipt(receipt).force_mark, "")
