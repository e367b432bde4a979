"""A toy derived source: every run with just the junctions that all runs have. It needs no reads."""

import json
import shutil
from dataclasses import fields
from types import MappingProxyType

from monorail.sources.recipe import Recipe
from monorail.store.junctions import Junctions
from monorail.store.manifests import VersionedRecord
from monorail.store.run_folder import RunFolder, StoredFile
from monorail.studies.derived_source import DerivedSource
from monorail.system.atomic import replacing_folder, write_if_changed


def places(run):
    found = run.read_junctions()
    return list(zip(found.contig.tolist(), found.start.tolist(), found.end.tolist(), strict=True))


class Common(DerivedSource):
    name = option = folder_name = "common"
    title = "the common junctions"
    help = "Then keep only the junctions that every run has."
    frozen_files = MappingProxyType({"junctions": "common.json"})

    def freeze(self, request, threads):
        if not self.is_frozen(request):
            parent, out = request.parent, self.out(request.parent)
            runs = [run for study in parent.studies() for run in parent.finished_runs(study)]
            common = set.intersection(*(set(places(run)) for run in runs))
            write_if_changed(out.root / "common.json", json.dumps(sorted(common)).encode())
            VersionedRecord().write(out.frozen_record)

    def is_frozen(self, request):
        return (self.out(request.parent).root / "common.json").exists() and not request.renew

    def recipe(self, parent, reference, options):
        return Filter(self.out(parent), reference, options)


class Filter(Recipe):
    def _origin(self, task):
        sources = self.out.parent.run(task.study, task.name).manifest_path, self._list
        return " ".join(StoredFile.of(path).sha256 for path in sources if path.exists())

    @property
    def _list(self):
        return self.out.root / "common.json"

    def matches(self, task, folder):
        return folder.manifest.parameters["origin"] == self._origin(task)

    def write(self, task, threads, scratch):
        original = self.out.parent.run(task.study, task.name)
        common = set(map(tuple, json.loads(self._list.read_text())))
        kept, found = [place in common for place in places(original)], original.read_junctions()
        self.reference.catalog.copy_to(self.out.catalog(self.reference.fingerprint))
        with replacing_folder(self.folder(task).path) as path:
            draft = RunFolder(shutil.copytree(original.path, path, dirs_exist_ok=True))
            draft.write_junctions(Junctions(*(getattr(found, f.name)[kept] for f in fields(found))))
            changes = {"files": draft.checksums(), "parameters": {"origin": self._origin(task)}}
            original.manifest.model_copy(update=changes).write(draft.manifest_path)
