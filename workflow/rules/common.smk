import sys

from matqueue import ModelError
from matqueue.pipeline.project import Project
from matqueue.pipeline.watch import Watch

try:
    PROJECT = Project(config["studies"])
except ModelError as error:
    sys.exit(f"Error: {error}")

if workflow.is_main_process:
    for message in PROJECT.warnings:
        print(f"Warning: {message}", file=sys.stderr)

WATCH = Watch(workflow, PROJECT)


onstart:
    WATCH.start()


config["totals"] = PROJECT.totals()

ENVIRONMENT = "../../environment.yml"


wildcard_constraints:
    study=PROJECT.name_pattern,
    name=PROJECT.name_pattern,
    scope=f"({PROJECT.name_pattern}/)?",
    job=r"\d+",
    table="measures|simulated",


def spec(wildcards):
    return PROJECT.studies[wildcards.study].spec


def step(wildcards):
    return "solve" if wildcards.table == "measures" else "simulate"


def solver_threads(wildcards):
    """A job that measures time takes every core, so that nothing runs beside it."""
    return (workflow.resource_settings.cores or 1) if spec(wildcards).timed else 1


def in_scope(wildcards):
    return PROJECT.in_scope(wildcards.scope)
