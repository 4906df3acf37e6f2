"""The named inputs, parameters and outputs of compiled code, and how the signals are connected to them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from ...sim.errors import InputError, suggest
from ...sim.signals import Floats, Signals
from ..outputs import Detection, Estimate
from .adapter import Role, Roles, assembled, at_epochs, chosen_outputs
from .inputs import imu_steps, numeric_inputs
from .native_loop import Cell, Feed, Put, Take

Connections = Annotated[
    tuple[str, ...] | dict[str, str],
    'the fields of the signals that it is fed: a list in the order of its inputs, or a table { input = "field" }',
]
MOST_OPEN_VALUES = 4096


@dataclass(frozen=True)
class Port:
    """Numbers of one type, side by side in memory. `size` is None for a pointer, which takes as many as it is given."""

    name: str
    address: int
    dtype: np.dtype[Any]
    size: int | None = 1

    def cells(self, count: int = 1) -> list[Cell]:
        if self.size is None and count > MOST_OPEN_VALUES:
            raise InputError(f"{self.name} would get {count:,} values. Declare its length, as {self.name}[{count}].")
        return [Cell(self.address + k * self.dtype.itemsize, self.dtype) for k in range(self.size or count)]

    def set_to(self, value: Any) -> list[Put]:
        try:
            numbers = np.array(value, dtype=np.float64).ravel()
        except (TypeError, ValueError):
            raise InputError(f"parameters: {self.name} = {value!r} is not a number or a list of numbers.") from None
        if self.size not in (None, len(numbers)):
            raise InputError(f"parameters: {self.name} takes {self.size} value(s), and {value!r} has {len(numbers)}.")
        if not _fits(numbers, self.dtype):
            raise InputError(f"parameters: {self.name} is of type {self.dtype}, which cannot hold {value!r}.")
        return [Put(cell, number) for cell, number in zip(self.cells(len(numbers)), numbers.tolist(), strict=True)]


class Memory:
    """Zeroed blocks that live as long as this object does."""

    def __init__(self) -> None:
        self._blocks: list[np.ndarray] = []

    def hold(self, block: np.ndarray) -> int:
        self._blocks.append(block)
        return block.ctypes.data

    def reserve(self, size_bytes: int) -> int:
        address = self.hold(np.zeros(size_bytes + 64, dtype=np.uint8))
        return address + -address % 64

    def cell(self, dtype: Any) -> Cell:
        return Cell(self.reserve(8), np.dtype(dtype))

    def port(self, name: str, dtype: Any, size: int | None = 1) -> Port:
        return Port(name, self.reserve(8 * (size or MOST_OPEN_VALUES)), np.dtype(dtype), size)


def flattened(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of nested tables, under dotted names."""
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


class Wiring:
    """Which field feeds each input, and which outputs make up the result.

    The arrays of a run are the fields and then the outputs, each (trials, epochs, width).
    """

    def __init__(
        self,
        owner: str,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        connections: Sequence[str] | Mapping[str, str],
        stated_outputs: Mapping[Role, str | tuple[str, ...]] | None,
    ) -> None:
        self._owner, self._inputs = owner, {port.name: port for port in inputs}
        offered = {port.name: port for port in outputs}
        if not stated_outputs and len(offered) == 1 and "estimate" not in offered:
            stated_outputs = {"score": next(iter(offered))}
        self.roles: Roles = chosen_outputs(stated_outputs, offered, owner)
        self.outputs = [offered[name] for name in dict.fromkeys(n for names in self.roles.values() for n in names)]
        self.fields = list(connections.values() if isinstance(connections, Mapping) else connections)
        self._by_name = self._named(connections)

    def _named(self, connections: Sequence[str] | Mapping[str, str]) -> list[Port] | None:
        """The input of each field, or None if the values are dealt out in order."""
        names, known = list(connections), list(self._inputs)
        if not names or not known:
            raise InputError(
                f"{self._owner} would get no signals. Its inputs are: {', '.join(known) or 'none'}. In C, an input "
                "is a number, a const pointer, a pointer named in `inputs`, or a member of `input_struct`."
            )
        if not isinstance(connections, Mapping) and not set(names) <= set(known):
            if any(name in known and known.index(name) != place for place, name in enumerate(names)):
                raise self._mismatch(f"the order of {names} contradicts their names")
            return None
        for name in set(names) - set(known):
            raise InputError(f"inputs: {self._owner} has no input {name!r}. {suggest(name, known)}")
        if unfed := [name for name in known if name not in names]:
            raise self._mismatch(f"nothing feeds {', '.join(unfed)}")
        return [self._inputs[name] for name in names]

    def _mismatch(self, problem: str) -> InputError:
        ports = (port.name + ("" if port.size == 1 else f"[{port.size or ''}]") for port in self._inputs.values())
        return InputError(
            f"inputs: {problem}. {self._owner} takes {', '.join(ports)}. Name a field for each, as in inputs = "
            f'{{ {next(iter(self._inputs))} = "values" }}, or give it a constant in `parameters`.'
        )

    def feeds(self, widths: Sequence[int]) -> list[Feed]:
        """The steps that write the inputs, from fields of these widths."""
        widths, ports = widths[: len(self.fields)], self._by_name or list(self._inputs.values())
        if self._by_name or len(ports) == len(widths):
            sizes = [port.size or width for port, width in zip(ports, widths, strict=True)]
            is_sound = sizes == list(widths)
        else:
            sizes = [port.size or (sum(widths) if len(ports) == 1 else 0) for port in ports]
            is_sound = all(sizes) and sum(sizes) == sum(widths)
        if not is_sound:
            given = ", ".join(f"{name} has {width}" for name, width in zip(self.fields, widths, strict=True))
            raise self._mismatch(f"the number of values per epoch does not fit ({given})")
        cells = [cell for port, size in zip(ports, sizes, strict=True) for cell in port.cells(size)]
        places = [(array, column) for array, width in enumerate(widths) for column in range(width)]
        return [Feed(cell, *place) for cell, place in zip(cells, places, strict=True)]

    def takes(self) -> list[Take]:
        return [
            Take(cell, array, column)
            for array, port in enumerate(self.outputs, len(self.fields))
            for column, cell in enumerate(port.cells())
        ]

    def arrays(self, signals: Signals) -> list[Floats]:
        inputs = numeric_inputs(signals, self.fields)
        return inputs + [np.empty((*inputs[0].shape[:2], port.size or 1)) for port in self.outputs]

    def require_fit(self, feeds: Sequence[Feed], arrays: Sequence[Floats]) -> None:
        """An integer input must not silently drop a fraction or a NaN."""
        for feed in feeds:
            if not _fits(arrays[feed.array][..., feed.column], feed.cell.dtype):
                raise InputError(
                    f"inputs: {self._owner} takes {self.fields[feed.array]!r} as {feed.cell.dtype}, which cannot hold "
                    "its values. Check the order of the inputs, or scale them in a wrapper that takes a double."
                )

    def result(
        self, method: str, signals: Signals, arrays: Sequence[Floats], warm_up_epochs: int
    ) -> Detection | Estimate:
        found = zip(self.outputs, arrays[len(self.fields) :], strict=False)
        named = {port.name: array[..., 0] if array.shape[2] == 1 else array for port, array in found}
        return assembled(
            method, self.roles, at_epochs(self.roles, named, imu_steps(signals, self.fields)), warm_up_epochs
        )

    def outputs_of(self, arrays: Sequence[Floats], trial: int) -> bytes:
        """What a trial gave, to be compared with a second run of it."""
        return b"".join(array[trial].tobytes() for array in arrays[len(self.fields) :])


def _fits(numbers: Floats, dtype: np.dtype[Any]) -> bool:
    if dtype.kind == "f":
        return True
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return bool(((numbers == np.rint(numbers)) & (numbers >= low) & (numbers <= high)).all())
