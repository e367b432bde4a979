"""`--keep-bam`: a copy of the alignment stream, sorted and indexed once it has ended."""

from monorail.errors import ToolError
from monorail.formats import bgzf
from monorail.formats.bam import BamHeader
from monorail.summarize.products.interface import Collector, Option, Product, RunResults, RunSetup

_MAX_BAI_CONTIG_LENGTH = 1 << 29


class _Collector(Collector):
    def __init__(self, run: RunSetup) -> None:
        super().__init__(run)
        self._unsorted = run.scratch / "unsorted.bam"
        self._header: BamHeader | None = None

    def add(self, header: BamHeader, records: memoryview) -> None:
        with self._unsorted.open("ab") as file:
            if self._header is None:
                self._header = header
                file.write(bgzf.compress(header.encode()))
            file.write(bgzf.compress(records))

    def write(self, results: RunResults) -> None:
        import pysam
        from pysam.utils import SamtoolsError

        assert self._header is not None
        with self._unsorted.open("ab") as file:
            file.write(bgzf.END_OF_FILE)
        kind = "-c" if max(self._header.contigs.lengths) > _MAX_BAI_CONTIG_LENGTH else "-b"
        path, unsorted = str(self.run.folder.bam.absolute()), str(self._unsorted.absolute())
        options = ["--no-PG", "-@", str(self.run.threads - 1), "-m", "512M", "-T", unsorted]
        try:
            pysam.sort(*options, "-o", path, unsorted)
            pysam.index(kind, path)
        except SamtoolsError as error:
            raise ToolError(f"The BAM could not be sorted: {error}") from None
        self._unsorted.unlink()


class KeptBam(Product):
    name, collector = "bam", _Collector
    option = Option("keep_bam", "Also keep a sorted, indexed BAM file.")
    files = {"bam": "alignments.bam"}
    other_files = (r"alignments\.bam\.(bai|csi)",)
    tags = ("MD",)
    needs_every_read = needs_aligner = is_heavy = True
    disk_per_read_mb = 3  # for the unsorted BAM, the sort's temporary files and the result
