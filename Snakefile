# Raw reads to a recount3 tree. docs/workflow.md says how to run this, and how to add a rule.

from monorail.workflow.rules.targets import Targets


include: "rules/common.smk"
include: "rules/sample.smk"
include: "rules/batch.smk"
include: "rules/study.smk"


MONORAIL_WORKFLOW = Targets(FOLDER)


include: "rules/derived.smk"


rule summarize:
    """Make every run, without aggregation."""
    input:
        MONORAIL_WORKFLOW.runs(),


rule studies:
    """Make every run and study, without the index and the report."""
    input:
        MONORAIL_WORKFLOW.studies,


rule all:
    default_target: True
    input:
        MONORAIL_WORKFLOW.everything,


onstart:
    MONORAIL_WORKFLOW.hooks.on_start()


onsuccess:
    MONORAIL_WORKFLOW.hooks.on_end()


onerror:
    MONORAIL_WORKFLOW.hooks.on_end(has_failed=True)
