"""Builds a shared library from the user's sources, and keeps it until a source, a header or a flag changes."""

import contextlib
import glob
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ....sim.errors import InputError
from ....sim.files import read_bytes
from ..scratch import scratch_root

CPP_SUFFIXES = (".cpp", ".cc", ".cxx", ".c++", ".C")
# -g gives the layouts. The user's flags come after these, and so win.
_COMPILE = ("-O2", "-g", "-fPIC")
_VISIBLE = "-fvisibility=default"  # after the user's flags, which must not hide the functions
# The code must call its own functions, and not one of the same name in the C library, which has a `step`.
_LINK = ("-shared", "-Wl,-Bsymbolic", "-Wl,-z,defs") if sys.platform == "linux" else ("-shared",)
_LINKED_SUFFIXES = (".a", ".o", ".so", ".dylib", ".lib")
_WITH_VALUE = re.compile(r"-([DUILlxo]|isystem|iquote|idirafter|include|imacros|isysroot|framework|arch|Xlinker)")
_UNUSED_S = 30 * 86400  # a build that no run has asked for in a month is deleted


@dataclass(frozen=True)
class Built:
    """A library, and the sources, headers and archives that it was made of, apart from the system's."""

    library: Path
    files: tuple[Path, ...]


def split_flags(flags: Sequence[str]) -> tuple[str, ...]:
    """The flags one by one, also where an item holds several as on a command line."""
    found: list[str] = []
    for item in flags:
        if re.search(r"\s-|^\s", item) or _WITH_VALUE.fullmatch(item.partition(" ")[0]):
            found += _words(item, "flags")
        else:
            found.append(item)
    for before, flag in zip(["", *found], found, strict=False):
        is_file = Path(flag).suffix in (*_LINKED_SUFFIXES, ".c", *CPP_SUFFIXES)
        if not flag.startswith("-") and not is_file and not _WITH_VALUE.fullmatch(before):
            raise InputError(f'flags: {flag!r} is no option. Write them as for cc, as in ["-DN=8", "-Iinclude"].')
    return tuple(found)


def _words(text: str, key: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"{key}: {text!r} cannot be split into words: {error}.") from None


def source_files(patterns: Sequence[Path]) -> tuple[Path, ...]:
    """The files of a list of names and patterns."""
    files: list[Path] = []
    for pattern in patterns:
        matches = [pattern] if pattern.exists() else sorted(glob.glob(str(pattern), recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(f"sources: {pattern} matches no file. Check the name and the folder.")
        files += [Path(match).absolute() for match in matches]
    for file in files:
        if file.suffix not in (".c", *CPP_SUFFIXES):
            raise InputError(
                f"sources: {file.name} is no .c or .cpp file. Headers are found through the sources that include "
                "them, and archives go into `flags`."
            )
    return tuple(dict.fromkeys(files))


def build(sources: Sequence[Path], flags: Sequence[str], folder: Path) -> Built:
    """Compile and link in `folder`, unless the cache holds a build of the same preprocessed text."""
    digest, files = hashlib.sha256(repr((_COMPILE, _VISIBLE, _LINK, flags)).encode()), list(sources)
    with tempfile.TemporaryDirectory(dir=scratch_root()) as scratch:
        for source in sources:
            rule = Path(scratch, "rule")
            digest.update(_compile(source, flags, folder, "-E", "-MMD", "-MT", "x", "-MF", str(rule)))
            digest.update(_version(tuple(_compiler(_language(source)))))
            files += [folder.absolute() / name for name in _prerequisites(rule.read_text(errors="surrogateescape"))]
        for archive in _archives(flags, folder.absolute()):
            digest.update(read_bytes(archive))
            files.append(archive)
        library = _cache_folder() / f"{digest.hexdigest()[:32]}.so"
        if library.is_file():
            with contextlib.suppress(OSError):
                library.touch()
        else:
            _publish(_linked(sources, flags, folder, Path(scratch)), library)
    return Built(library, tuple(dict.fromkeys(file.resolve() for file in files)))


def _linked(sources: Sequence[Path], flags: Sequence[str], folder: Path, scratch: Path) -> Path:
    objects = [str(scratch / f"{place}-{source.stem}.o") for place, source in enumerate(sources)]
    for source, target in zip(sources, objects, strict=True):
        _compile(source, flags, folder, "-c", "-o", target)
    linker = _compiler("c++" if any(_language(source) == "c++" for source in sources) else "c")
    library = scratch / "library.so"
    _run([*linker, *_LINK, "-o", str(library), *objects, *flags, "-lm"], folder, "The sources cannot be linked")
    if not library.is_file():
        raise InputError(f"flags: with {shlex.join(flags)} no library is built. Leave out -c, -o and their like.")
    return library


def _compile(source: Path, flags: Sequence[str], folder: Path, *action: str) -> bytes:
    name = source.relative_to(folder.absolute()) if source.is_relative_to(folder.absolute()) else source
    language = _language(source)
    command = [*_compiler(language), *_COMPILE, *flags_for(language, flags), _VISIBLE, *action, str(name)]
    return _run(command, folder, f"{source.name} does not compile")


def flags_for(language: str, flags: Sequence[str]) -> list[str]:
    """One list serves C and C++ sources, and each takes only its own standard."""
    return [flag for flag in flags if not flag.startswith("-std=") or ("++" in flag) == (language == "c++")]


def _run(command: list[str], folder: Path, problem: str) -> bytes:
    # With a fixed date, code that prints __TIME__ is the same in every worker.
    environment = {"SOURCE_DATE_EPOCH": "0"} | dict(os.environ) | {"TMPDIR": str(scratch_root())}
    done = subprocess.run(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode != 0:
        raise InputError(f"{problem}. {Path(command[0]).name} says:\n{done.stderr.decode(errors='replace').rstrip()}")
    return done.stdout


def _language(source: Path) -> str:
    return "c++" if source.suffix in CPP_SUFFIXES else "c"


def _compiler(language: str) -> list[str]:
    variable, *usual = {"c": ("CC", "cc", "gcc", "clang"), "c++": ("CXX", "c++", "g++", "clang++")}[language]
    stated = _words(os.environ.get(variable, ""), variable)
    for name, *options in [stated] if stated else [[name] for name in usual]:
        if program := shutil.which(name):
            return [program, *options]
    raise InputError(
        f"`sources` needs a {language.upper()} compiler, and {(stated or usual)[0]} was not found. Install gcc or "
        f"clang, set {variable} to one, or give a prebuilt `library`."
    )


@cache
def _version(compiler: tuple[str, ...]) -> bytes:
    return repr(compiler).encode() + _run([*compiler, "--version"], Path(), "The compiler does not run")


def include_folders(language: str) -> tuple[str, ...]:
    """Where the compiler looks for the system's headers; nowhere if there is no compiler."""
    try:
        return _search_list((*_compiler(language), "-x", language))
    except InputError:
        return ()


@cache
def _search_list(compiler: tuple[str, ...]) -> tuple[str, ...]:
    environment = dict(os.environ) | {"LC_ALL": "C"}
    done = subprocess.run([*compiler, "-E", "-v", "-"], input=b"", env=environment, capture_output=True)
    listed = os.fsdecode(done.stderr).partition("<...> search starts here:")[2].partition("End of search list")[0]
    return tuple(line.strip() for line in listed.splitlines() if line.strip() and Path(line.strip()).is_dir())


def _prerequisites(rule: str) -> list[str]:
    """The files of a rule for make, in which a space within a name has a backslash before it."""
    names = re.findall(r"(?:\\[ #]|\S)+", rule.replace("\\\n", " ").removeprefix("x:"))
    return [re.sub(r"\\([ #])", r"\1", name).replace("$$", "$") for name in names]


def folders_named(option: str, flags: Sequence[str], folder: Path) -> list[Path]:
    """The folders that the flags give to -I or to -L."""
    return [folder / flag.removeprefix(option) for flag in _joined(flags) if flag.startswith(option)]


def _joined(flags: Sequence[str]) -> list[str]:
    """With "-I", "include" as "-Iinclude"."""
    return re.sub(r"(^|\0)(-[ILl])\0", r"\1\2", "\0".join(flags)).split("\0")


def _archives(flags: Sequence[str], folder: Path) -> Iterator[Path]:
    """The files that the flags have the linker read from the user's own folders."""
    folders = folders_named("-L", flags, folder)
    for flag in _joined(flags):
        if flag.startswith("-l"):
            yield from (file for one in folders for file in sorted(one.glob(f"lib{flag[2:]}.*")) if file.is_file())
        elif flag and not flag.startswith("-") and (folder / flag).is_file():
            yield folder / flag


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    folder = user_cache_path("navbench") / "c"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):  # an account with no home, as in some containers
        folder = scratch_root() / "c"
        folder.mkdir(exist_ok=True)
    return folder


def _publish(built: Path, library: Path) -> None:
    """Workers may build at the same time, and none may load half a file."""
    for old in library.parent.iterdir():
        with contextlib.suppress(OSError):
            if time.time() - old.stat().st_mtime > _UNUSED_S:
                old.unlink()
    with tempfile.NamedTemporaryFile(dir=library.parent, delete=False) as file:
        file.write(built.read_bytes())
    Path(file.name).chmod(0o755)
    Path(file.name).replace(library)
