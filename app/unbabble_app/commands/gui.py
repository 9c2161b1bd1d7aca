"""`unbabble gui`: open the window, or say what it lacks."""

import argparse
import os
import sys

from unbabble import UnbabbleError


def run(options: argparse.Namespace) -> int:
    places = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform.startswith("linux") and not any(map(os.environ.get, places)):
        if not options.screenshot:
            raise UnbabbleError(
                "There is no display for the window (DISPLAY is not set). Run it on a desktop, or "
                "use `unbabble live` or `unbabble separate`, which need none."
            )
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    try:
        import PyQt6.QtWidgets  # noqa: F401  (first, so that pyqtgraph picks this binding)
    except ModuleNotFoundError as error:
        raise UnbabbleError(
            "The window needs PyQt6, which is not installed. Start it with ./bootstrap in the "
            "source, or run `pip install --prefer-binary PyQt6`."
        ) from error
    except ImportError as error:
        raise UnbabbleError(
            f"Qt cannot load: {error}. Install its system libraries; on Debian and Ubuntu, "
            "./bootstrap in the source does. `unbabble live` and `separate` work without them."
        ) from error
    from unbabble_app.window.launch import launch

    return launch(options)
