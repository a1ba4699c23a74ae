"""Figures without a window, saved whole or not at all."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import UsageError, WrongType
from ecgzip.record.arguments import check, is_path
from ecgzip.system.names import printable
from ecgzip.system.staging import Staging

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a date, the same picture is the same bytes.
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
INK, SHADE, WARNING = "#12467b", "#b9b9b9", "#b00020"


def picture_format(output: str | os.PathLike[str]) -> str:
    check("output", output)
    if not is_path(output):
        raise WrongType("a picture's output must be a path")
    if (kind := Path(output).suffix.lower()[1:]) not in _UNDATED:
        raise UsageError("a picture's name must end in .png, .svg or .pdf", subject=output)
    return kind


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=120, layout="constrained")


def literal(text: str, most: int = 120) -> str:
    """Text from a file, which matplotlib must not read as mathematics."""
    return printable(text)[:most].replace("$", r"\$")


def invalid_runs(is_invalid: NDArray[np.bool_]) -> list[list[int]]:
    """Return the start index and the end index of each run of invalid samples."""
    return np.flatnonzero(np.diff(is_invalid, prepend=False, append=False)).reshape(-1, 2).tolist()


def save_pages(pages: Iterable["Figure"], output: Path, inputs: Sequence[Path], force: bool) -> list[Path]:
    """Write one PDF, or one image file for each page, numbered from the second page on."""
    import matplotlib

    kind, settings = (
        picture_format(output),
        {"svg.hashsalt": "ecgzip", "agg.path.chunksize": 10_000, "savefig.bbox": "standard"},
    )
    with Staging(output.parent, inputs, force) as staging, matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if kind == "pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(staging.open(output.name), metadata=_UNDATED[kind]) as document:
                for page in pages:
                    document.savefig(page, dpi=page.dpi)
        else:
            for number, page in enumerate(pages, 1):
                with staging.open(output.name if number == 1 else f"{output.stem}-{number:03}.{kind}") as stream:
                    page.savefig(stream, format=kind, dpi=page.dpi, metadata=_UNDATED[kind])
    return staging.paths
