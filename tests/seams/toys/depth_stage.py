"""A toy study stage: a table of each run's total coverage."""

import hashlib

from monorail.store.study_notes import selected_runs
from monorail.studies.stage import Stage
from monorail.system.atomic import replacing_folder


class Depth(Stage):
    name = "depth"
    option = "depth"
    help = "Also list each run's total coverage."
    needs = ("qc.json",)

    def study_files(self, layout):
        return {"table": "depth/{study}/depth.tsv"}

    def written_digest(self, out, study):
        folder = out.root / "depth" / study
        is_there = (folder / "depth.tsv").exists()
        return (folder / "digests").read_text().split()[0] if is_there else None

    def write(self, out, study, threads):
        runs = selected_runs(out, study)
        table = "".join(f"{run.path.name}\t{run.read_qc().coverage.auc_all}\n" for run in runs)
        with replacing_folder(out.root / "depth" / study) as draft:
            (draft / "depth.tsv").write_text(table)
            (draft / "digests").write_text(f"{self.digest(out, study)} {checksum(draft)}")

    def verify(self, out, study, findings):
        folder = out.root / "depth" / study
        if folder.exists() and checksum(folder) != (folder / "digests").read_text().split()[1]:
            findings.add(folder / "depth.tsv", "has changed", "Remove it and run again")


def checksum(folder):
    return hashlib.sha256((folder / "depth.tsv").read_bytes()).hexdigest()
