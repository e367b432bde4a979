# A rule of your own: the genes that differ between two groups of a study's runs, by PyDESeq2.
#
# In a folder made by `monorail init`, copy this file and deseq2.py beside the Snakefile, and add
#     include: "deseq2.smk"
# to its end. After `pip install pydeseq2`, ask for a comparison by its name:
#     snakemake --cores 8 deseq2/MYSTUDY.treatment.drug-vs-none.tsv
# Here `treatment` is a column of the sheet, and `drug` and `none` are two of its values.

ANNOTATION = "G026"


def unique_gene_counts(wildcards):
    folder = f"results/recount3/human/data_sources/sra/gene_sums/{wildcards.study[-2:]}"
    return (
        f"{folder}/{wildcards.study}/sra.gene_unique_counts.{wildcards.study}.{ANNOTATION}.tsv.gz"
    )


rule deseq2:
    input:
        counts=unique_gene_counts,
    output:
        table="deseq2/{study}.{column}.{group}-vs-{baseline}.tsv",
    log:
        "logs/deseq2/{study}.{column}.{group}-vs-{baseline}.log",
    params:
        out=config["out"],
        annotation=ANNOTATION,
    script:
        "deseq2.py"
