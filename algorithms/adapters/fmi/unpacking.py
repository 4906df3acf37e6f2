"""A folder for an unpacked FMU that does not outlive this process, however it ends."""

import atexit
import shutil
import subprocess
import sys
import tempfile

# It waits for the end of its input, which comes when this process dies. A worker is killed along with its children, so
# it forks and leaves its parent.
_CLEANER = """
import os, shutil, sys
if hasattr(os, "fork") and os.fork():
    os._exit(0)
sys.stdin.read()
shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


class ScratchFolder:
    """An FMU may read its resources at any step, so they must stay for as long as it is loaded."""

    def __init__(self) -> None:
        self.path = tempfile.mkdtemp(prefix="navbench-fmu-")
        self._cleaner = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _CLEANER, self.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of Ctrl-C
        )
        atexit.register(self.remove)

    def remove(self) -> None:
        atexit.unregister(self.remove)
        shutil.rmtree(self.path, ignore_errors=True)
        self._cleaner.communicate()
