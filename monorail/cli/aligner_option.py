"""The choice of aligner, which every command that aligns has."""

from typing import Annotated

import typer

from monorail.store.aligners import Aligner

AlignerChoice = Annotated[
    Aligner | None,
    typer.Option(
        case_sensitive=False,
        help="HISAT2 needs far less memory. STAR gives recount3's numbers.",
        show_default="star, if the reference has its index",
    ),
]
