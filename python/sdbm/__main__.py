"""The sdbm-gpu command, which is a native program."""

import os
import signal
import sys
from pathlib import Path


def main() -> None:
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and that would be inherited.
    os.execv(Path(__file__).parent / "_native" / "sdbm-gpu", ["sdbm-gpu", *sys.argv[1:]])


if __name__ == "__main__":
    main()
