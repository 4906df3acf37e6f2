"""Where adapters unpack, build and exchange files. Nothing there outlives the process, however it ends."""

import atexit
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# It waits for the end of its input, which comes when the process that started it dies.
_CLEANER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"

_root: Path | None = None


def keep_scratch_in(folder: Path) -> None:
    """For a worker, which is killed along with its children: use a folder that its parent removes."""
    global _root
    folder.mkdir(exist_ok=True)
    _root = folder


def scratch_root() -> Path:
    """The folder in which to make temporary ones."""
    global _root
    if _root is None or not _root.is_dir():
        _root = _watched_folder()
    return _root


def _watched_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="navbench-")
    cleaner = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _CLEANER, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # out of reach of Ctrl-C
    )
    atexit.register(_remove, folder, cleaner)
    return Path(folder)


def _remove(folder: str, cleaner: subprocess.Popen[bytes]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    cleaner.kill()
    cleaner.communicate()
