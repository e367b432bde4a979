"""The script of the rule in deseq2.smk. Snakemake provides the object `snakemake`."""

from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

import monorail


def compare(job) -> None:
    study, column = job.wildcards.study, job.wildcards.column
    # This reads the rule's input, and joins the sheet's columns to it.
    genes = monorail.load(
        job.params.out, study, unit="counts", unique=True, annotation=job.params.annotation
    )
    model = DeseqDataSet(adata=genes, design=f"~{column}", n_cpus=job.threads)
    model.deseq2()
    contrast = [column, job.wildcards.group, job.wildcards.baseline]
    stats = DeseqStats(model, contrast=contrast, n_cpus=job.threads)
    stats.summary()
    stats.results_df.sort_values("padj").to_csv(job.output.table, sep="\t")


job = snakemake  # noqa: F821
with Path(job.log[0]).open("w") as log, redirect_stdout(log), redirect_stderr(log):
    compare(job)
