# The configuration, and the objects that hold the rules' input functions and resource estimates.

from pathlib import Path

from snakemake.utils import min_version

from monorail.workflow.rules.invocation import Invocation
from monorail.workflow.rules.studies import FolderRules

min_version("9.27")

if Path("config/config.yaml").is_file() and "driver" not in config:

    configfile: "config/config.yaml"


INVOCATION = Invocation(config, workflow)
config.update(INVOCATION.config)

if INVOCATION.image:

    container: INVOCATION.image


if INVOCATION.must_work_in_out:

    workdir: INVOCATION.inputs.out.root


FOLDER = FolderRules(INVOCATION, INVOCATION.inputs.plan)
