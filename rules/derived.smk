# Derived sources, such as the second pass. Each has a rule that freezes what it takes from the whole
# cohort, and its own copy of the rules for runs and studies, as in second_pass_summarize_run.

for DERIVED in MONORAIL_WORKFLOW.derived:
    NAME = DERIVED.name
    PREFIX = DERIVED.plan.rule_prefix

    rule:
        """Freeze what a derived source takes from all runs, such as their junctions in an index."""
        name:
            DERIVED.freeze_rule
        input:
            runs=FOLDER.single_runs,
            batched_runs=FOLDER.batched_runs,
            plan=DERIVED.freeze_stamp,
        output:
            **DERIVED.frozen_files,
        log:
            RUNS.path(f"logs/{DERIVED.freeze_rule.replace('_', '-')}.log"),
        conda:
            "../envs/align.yaml"
        threads: config["threads"]["align"]
        resources:
            mem_mb=DERIVED.freeze_memory_mb,
            runtime=DERIVED.freeze_minutes,
        params:
            monorail=INVOCATION.monorail,
            arguments=DERIVED.freeze_arguments,
        shell:
            "{params.monorail:q} job freeze {params.arguments:q} --cores {threads} > {log:q} 2>&1"

    module:
        name: NAME
        snakefile:
            "derived_folder.smk"
        config:
            {**config, "folder": DERIVED}

    use rule * from NAME as PREFIX*
