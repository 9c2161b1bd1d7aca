"""Long work on a thread of its own, which shows its progress and can be cancelled."""

import threading
from collections.abc import Callable

from unbabble import UnbabbleError

Progress = Callable[[float | None], None]  # the share that is done, if known; raises on cancelling


class _CancelledError(Exception):
    pass


def as_user_error(error: Exception) -> UnbabbleError:
    if isinstance(error, UnbabbleError):
        return error
    if isinstance(error, OSError | MemoryError):
        return UnbabbleError(f"{str(error) or 'Out of memory'}. Free some room, then try again.")
    return UnbabbleError(f"Unbabble met a fault of its own: {error!r}. Try again.")


class Task:
    """work: returns what to tell the user. essential: closing the window waits for it."""

    def __init__(
        self,
        label: str,
        work: Callable[[Progress], str],
        if_cancelled: str,
        essential: bool = False,
    ) -> None:
        self.label, self.essential = label, essential
        self.share: float | None = 0.0
        self.outcome: str | UnbabbleError | None = None  # once it is over
        self._work, self._if_cancelled, self._cancelled = work, if_cancelled, False
        self._thread = threading.Thread(target=self._run, name="unbabble-task", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled = True

    def wait(self) -> None:
        self._thread.join()

    def _progress(self, share: float | None) -> None:
        if self._cancelled:
            raise _CancelledError
        self.share = share

    def _run(self) -> None:
        try:
            self.outcome = self._work(self._progress)
        except _CancelledError:
            self.outcome = self._if_cancelled
        except Exception as error:
            self.outcome = as_user_error(error)
