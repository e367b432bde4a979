# Configuration, and the hooks that keep the output folder in order.

import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod
from snakemake.utils import min_version, validate

from monorail.store.names import NAME_PATTERN
from monorail.workflow.batch_rules import BatchRules
from monorail.workflow.plan import (
    AGGREGATE_LOG,
    AGGREGATE_RECEIPT,
    BATCH_FETCH_LOG,
    BATCH_FETCH_RECEIPT,
    BATCH_LOG,
    BATCH_RECEIPT,
    COHORT_LOG,
    COHORT_RECEIPT,
    FETCH_LOG,
    FETCH_RECEIPT,
    RUN_LOG,
    RUN_RECEIPT,
    STUDY_LOG,
    STUDY_RECEIPT,
)
from monorail.workflow.rules import Rules

min_version("9.0")

if Path("config/config.yaml").is_file():

    configfile: "config/config.yaml"


# `monorail run` writes its own configuration, and spares itself the validator's start-up.
if "driver_link" not in config:
    validate(config, "../config/schemas/config.schema.yaml")

RULES = Rules(config, workflow)
BATCHES = BatchRules(RULES, config["threads"]["align"], workflow)

# -P keeps the working folder off Python's path.
MONORAIL = [sys.executable, "-P", "-m", "monorail"]

if DeploymentMethod.APPTAINER in workflow.deployment_settings.deployment_method:
    if not config.get("image"):
        raise WorkflowError("--sdm apptainer needs `image` in the configuration.")
    MONORAIL = ["monorail"]

    container: config["image"]


if RULES.out_looks_like_wildcard:

    workdir: RULES.out


wildcard_constraints:
    study=NAME_PATTERN,
    run=NAME_PATTERN,
    batch=r"\d+",


onstart:
    RULES.on_start(workflow.scheduler)


onsuccess:
    RULES.on_end()


onerror:
    RULES.on_end(has_failed=True)
