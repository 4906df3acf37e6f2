"""Shared libraries, loaded as they are on disk now."""

import ctypes
import hashlib
import os
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

from ....sim.errors import InputError
from ....sim.files import read_bytes
from .elf_image import ElfImage

_libraries: dict[str, "Library"] = {}
_opened: set[Path] = set()
_process_wide_names: set[str] = set()


class Library:
    """A loaded library.

    Attributes:
        content: Its file.
        image: What its file says of its memory; None except on 64-bit Linux.
        resets: The calls that put its global and static variables back as they were after loading.
        lock: Held during calls, since all threads share those variables.
    """

    def __init__(self, path: Path, content: bytes, name: str) -> None:
        self.content, self.lock, self.name = content, threading.Lock(), name
        self.image = ElfImage.of(content) if sys.platform == "linux" else None
        try:
            self._handle = self._open(path.resolve())
        except OSError as error:
            raise InputError(f"{path} cannot be loaded: {error}. Build it with cc -shared -fPIC.") from None
        self.resets = []
        if self.image is not None:
            # The loader's handle points to its record of the library, which starts with the load address.
            self.resets = self.image.resets(ctypes.c_size_t.from_address(self._handle._handle).value)

    def _open(self, path: Path) -> ctypes.CDLL:
        """The loader keeps a library by its path, so one that was rebuilt or is in use is opened through a copy."""
        content = self.content
        if self.image is not None:
            if not _process_wide_names.isdisjoint(self.image.unique_symbols):
                content = self.image.with_private_statics()
            _process_wide_names.update(self.image.unique_symbols)
        if content is self.content and path not in _opened and not _is_loaded(path):
            handle = ctypes.CDLL(str(path))
            _opened.add(path)
            return handle
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder, path.name)).write_bytes(content)
            return ctypes.CDLL(str(copy))

    def function(self, name: str) -> Any:
        # A look-up by the handle would go on to the C library, which has a `step` of its own.
        if self.has(name) or (self.image is not None and not hasattr(ctypes.CDLL(None), name)):
            try:
                return self._handle[name]
            except AttributeError:
                pass
        raise InputError(
            f'{self.name} has no function {name!r}. Check its name. It must not be static, and in C++ it is extern "C".'
        )

    def has(self, name: str) -> bool:
        """Whether it defines a function or a variable."""
        return hasattr(self._handle, name) if self.image is None else name in self.image.symbol_sizes

    def variable(self, name: str, size: int) -> int:
        """The address of a global variable, which the header says is `size` bytes long."""
        try:
            address = ctypes.addressof(ctypes.c_char.in_dll(self._handle, name))
        except ValueError:
            raise InputError(f"{self.name} has no variable {name!r}. It must be global, and not static.") from None
        if self.image is not None and (found := self.image.symbol_sizes.get(name, 0)) not in (0, size):
            raise InputError(
                f"{name} is {found} bytes long in {self.name}, but {size} by the header. Build the library from "
                "that header."
            )
        return address


def load_library(path: Path, name: str) -> Library:
    """The library at `path` as it is now. Messages call it `name`."""
    content = read_bytes(path)
    digest = hashlib.sha256(content).hexdigest()
    if digest not in _libraries:
        _libraries[digest] = Library(path, content, name)
    return _libraries[digest]


def _is_loaded(path: Path) -> bool:
    try:
        return bool(ctypes.CDLL(str(path), mode=os.RTLD_NOLOAD))
    except (OSError, AttributeError):
        return False
