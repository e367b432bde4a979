# The rules of a derived source's folder, which are those of any output folder.

FOLDER = config["folder"]
INVOCATION = FOLDER.invocation


include: "sample.smk"
include: "batch.smk"
include: "study.smk"
