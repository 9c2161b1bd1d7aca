"""Pictures for reports, which need no display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from unbabble.files import replacing


@contextmanager
def saved_figure(path: Path, width: float, height: float) -> Iterator[Any]:
    """Yield a Matplotlib figure, in inches, and save it: as SVG or PDF if so named, else PNG."""
    import matplotlib  # slow, and most runs draw nothing
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):  # a $ in a name is just a $
        figure = Figure((width, height), dpi=110, layout="constrained")
        yield figure
        kind = path.suffix[1:].lower()
        with replacing(path) as draft:
            figure.savefig(draft, format=kind if kind in ("svg", "pdf") else "png")
