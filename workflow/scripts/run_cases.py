from pathlib import Path

from matqueue.pipeline.steps import job

with job(snakemake.log[0]):
    from matqueue.study.execute import run_job

    run_job(
        Path(snakemake.params.file),
        int(snakemake.wildcards.job),
        Path(snakemake.params.runs),
        Path(snakemake.output.receipt),
        simulated=snakemake.rule == "simulate",
    )
