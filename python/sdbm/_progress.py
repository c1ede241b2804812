"""Progress on standard error, for calls that take long enough to need it."""

import sys
import time

QUIET_SECONDS, SECONDS_BETWEEN_UPDATES, BAR_WIDTH = 1.0, 0.2, 24


class ProgressLine:
    """A bar in a terminal or a notebook, and elsewhere a line for each stage."""

    def __init__(self) -> None:
        self._due = time.monotonic() + QUIET_SECONDS
        self._live = "ipykernel" in sys.modules or sys.stderr.isatty()
        self._shown = ""

    def update(self, stage: str, fraction: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + SECONDS_BETWEEN_UPDATES
        if self._live:
            bar = ("#" * round(fraction * BAR_WIDTH)).ljust(BAR_WIDTH, ".")
            self._shown = f"{stage:32} [{bar}] {fraction:4.0%}"
            print("\r" + self._shown, end="", file=sys.stderr, flush=True)
        elif stage != self._shown:
            self._shown = stage
            print(stage, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._live and self._shown:
            print("\r" + " " * len(self._shown) + "\r", end="", file=sys.stderr, flush=True)
