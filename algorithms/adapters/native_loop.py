"""Compiles the loop over trials and epochs around C functions, so that no Python runs between two calls.

The functions' signatures are known only at run time, and a worker may have no C compiler. So the loop is built with
LLVM, which numba brings along; that takes a few milliseconds.
"""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...sim.signals import Floats

ADDRESS = np.dtype(np.uint64)
_DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True)
class Bits:
    """A bit field, which starts `shift` bits above the lowest of its first byte."""

    shift: int
    width: int

    @property
    def size_bytes(self) -> int:
        return (self.shift + self.width + 7) // 8


@dataclass(frozen=True)
class Cell:
    """One number in memory. With `base`, its address counts from the pointer that this other cell holds."""

    address: int
    dtype: np.dtype[Any]
    base: "Cell | None" = None
    bits: Bits | None = None

    @property
    def type_name(self) -> str:
        return str(self.dtype) if self.bits is None else f"{self.dtype} : {self.bits.width}"

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and the highest value of an integer or a boolean."""
        width = 8 * self.dtype.itemsize if self.bits is None else self.bits.width
        if self.dtype.kind == "i":
            return -(2 ** (width - 1)), 2 ** (width - 1) - 1
        return 0, 1 if self.dtype.kind == "b" else 2**width - 1

    def nearest(self, values: Floats) -> Floats:
        """The nearest values that it can hold."""
        return values if self.dtype.kind == "f" else np.rint(values).clip(*self.limits)

    def read(self) -> Any:
        return np.frombuffer(ctypes.string_at(self.address, self.dtype.itemsize), self.dtype)[0]

    def write(self, value: float) -> None:
        ctypes.memmove(self.address, np.array(value, self.dtype).tobytes(), self.dtype.itemsize)


@dataclass(frozen=True)
class Put:
    """Write a constant."""

    cell: Cell
    value: float


@dataclass(frozen=True)
class Feed:
    """Write a value of the current epoch, from one of the loop's arrays."""

    cell: Cell
    array: int
    column: int


@dataclass(frozen=True)
class Take:
    """Copy a number to the current epoch of one of the loop's arrays."""

    cell: Cell
    array: int
    column: int


@dataclass(frozen=True)
class Call:
    """Call a function. An argument is a cell's content, or a constant address or size.

    With `worst_status`, the loop ends at a result that is negative or above it. `returned_words` take a structure that
    is returned in registers.
    """

    name: str
    address: int
    arguments: tuple[Cell | int, ...] = ()
    result: Cell | None = None
    worst_status: int | None = None
    returned_words: tuple[Cell, ...] = ()


Step: TypeAlias = Put | Feed | Take | Call


@dataclass(frozen=True)
class Failure:
    function: str
    status: int
    epoch: int


class NativeLoop:
    """For each trial: the steps `before`, those of `each_epoch` from `first_epoch` on, and those of `after`."""

    def __init__(
        self,
        before: Sequence[Step],
        each_epoch: Sequence[Step],
        after: Sequence[Step],
        widths: Sequence[int],
        first_epoch: int = 0,
    ) -> None:
        writer = _Writer(widths)
        writer.write(before, each_epoch, after, first_epoch)
        self._checked = writer.checked
        self._engine = compiled_module(str(writer.module))
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_uint64] * (3 + len(widths)))
        self._function = prototype(self._engine.get_function_address("loop"))

    def run(self, arrays: Sequence[Floats], trials: range) -> Failure | None:
        """Run these trials of contiguous arrays (trials, epochs, width)."""
        epochs = arrays[0].shape[1]
        code = self._function(trials.start, trials.stop, epochs, *(array.ctypes.data for array in arrays))
        if code < 0:
            return None
        row, index = divmod(code, len(self._checked))
        call = self._checked[index]
        assert call.result is not None
        return Failure(call.name, int(call.result.read()), row % epochs)


def compiled_module(text: str) -> Any:
    """The engine that holds the machine code of this LLVM module, for as long as it lives."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    module = binding.parse_assembly(text)
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def address_of(function: Any) -> int:
    """The address of a ctypes function."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Writer:
    """Writes `int64 loop(first trial, last trial + 1, epochs, arrays...)`, which returns -1 if no call failed."""

    def __init__(self, widths: Sequence[int]) -> None:
        from llvmlite import ir

        self.ir: Any = ir
        self.word: Any = ir.IntType(64)
        self.widths = widths
        self.checked: list[Call] = []
        self.module = ir.Module()
        function = ir.Function(self.module, ir.FunctionType(self.word, [self.word] * (3 + len(widths))), "loop")
        self.first, self.last, self.epochs, *self.arrays = function.args
        self.code: Any = ir.IRBuilder(function.append_basic_block())

    def write(
        self, before: Sequence[Step], each_epoch: Sequence[Step], after: Sequence[Step], first_epoch: int
    ) -> None:
        steps = (*before, *each_epoch, *after)
        self.checked = [step for step in steps if isinstance(step, Call) and step.worst_status is not None]
        with self._counting(self.first, self.last) as trial:
            first_row = self.code.mul(trial, self.epochs)
            end_row = self.code.add(first_row, self.epochs)
            self._section(before, first_row)
            with self._counting(self.code.add(first_row, self.word(first_epoch)), end_row) as row:
                self._section(each_epoch, row)
            self._section(after, self.code.sub(end_row, self.word(1)))
        self.code.ret(self.word(-1))

    @contextmanager
    def _counting(self, start: Any, stop: Any) -> Iterator[Any]:
        code = self.code
        entry, body, end = code.block, code.append_basic_block(), code.append_basic_block()
        code.cbranch(code.icmp_signed("<", start, stop), body, end)
        code.position_at_end(body)
        index = code.phi(self.word)
        index.add_incoming(start, entry)
        yield index
        following = code.add(index, self.word(1))
        index.add_incoming(following, code.block)
        code.cbranch(code.icmp_signed("<", following, stop), body, end)
        code.position_at_end(end)

    def _section(self, steps: Sequence[Step], row: Any) -> None:
        for step in steps:
            if isinstance(step, Put):
                value = float(step.value) if step.cell.dtype.kind == "f" else int(step.value)
                self._store(self._type(step.cell.dtype)(value), step.cell)
            elif isinstance(step, Feed):
                value = self.code.load(self._element(step, row))
                self._store(self._from_double(value, step.cell.dtype), step.cell)
            elif isinstance(step, Take):
                self.code.store(self._to_double(self._load(step.cell), step.cell.dtype), self._element(step, row))
            else:
                self._call(step, row)

    def _load(self, cell: Cell) -> Any:
        code = self.code
        value = code.load(self._pointer(cell), align=1)
        if cell.bits is None:
            return value
        field = code.trunc(code.lshr(value, value.type(cell.bits.shift)), self.ir.IntType(cell.bits.width))
        widen = code.sext if cell.dtype.kind == "i" else code.zext
        return widen(field, self._type(cell.dtype))

    def _store(self, value: Any, cell: Cell) -> None:
        code, pointer = self.code, self._pointer(cell)
        if cell.bits is not None:
            whole = code.load(pointer, align=1)
            mask = whole.type((2**cell.bits.width - 1) << cell.bits.shift)
            field = code.zext(code.trunc(value, self.ir.IntType(cell.bits.width)), whole.type)
            value = code.or_(code.and_(whole, code.not_(mask)), code.shl(field, whole.type(cell.bits.shift)))
        code.store(value, pointer, align=1)

    def _call(self, call: Call, row: Any) -> None:
        code, ir = self.code, self.ir
        arguments = [self._argument(item) if isinstance(item, Cell) else self.word(item) for item in call.arguments]
        returns = ir.VoidType() if call.result is None else self._type(call.result.dtype)
        if call.returned_words:
            returns = ir.LiteralStructType([self._type(word.dtype) for word in call.returned_words])
        signature = ir.FunctionType(returns, [argument.type for argument in arguments])
        result = code.call(code.inttoptr(self.word(call.address), signature.as_pointer()), arguments)
        if call.result is not None:
            code.store(result, self._pointer(call.result))
        for place, word in enumerate(call.returned_words):
            code.store(code.extract_value(result, place), self._pointer(word))
        if call.worst_status is not None:
            with code.if_then(code.icmp_unsigned(">", result, returns(call.worst_status)), likely=False):
                place = code.mul(row, self.word(len(self.checked)))
                code.ret(code.add(place, self.word(self.checked.index(call))))

    def _argument(self, cell: Cell) -> Any:
        value = self.code.load(self._pointer(cell))
        if cell.dtype.itemsize >= 4:
            return value
        # C compilers expect the caller to widen small integers.
        return (self.code.sext if cell.dtype.kind == "i" else self.code.zext)(value, self.ir.IntType(32))

    def _type(self, dtype: np.dtype[Any]) -> Any:
        if dtype.kind == "f":
            return self.ir.DoubleType() if dtype == _DOUBLE else self.ir.FloatType()
        return self.ir.IntType(8 * dtype.itemsize)

    def _pointer(self, cell: Cell) -> Any:
        address = self.word(cell.address)
        if cell.base is not None:
            address = self.code.add(address, self.code.load(self._pointer(cell.base)))
        stored = self._type(cell.dtype) if cell.bits is None else self.ir.IntType(8 * cell.bits.size_bytes)
        return self.code.inttoptr(address, stored.as_pointer())

    def _element(self, step: Feed | Take, row: Any) -> Any:
        code = self.code
        offset = code.add(code.mul(row, self.word(8 * self.widths[step.array])), self.word(8 * step.column))
        return code.inttoptr(code.add(self.arrays[step.array], offset), self._type(_DOUBLE).as_pointer())

    def _from_double(self, value: Any, dtype: np.dtype[Any]) -> Any:
        convert = {"f": self.code.fptrunc, "i": self.code.fptosi}.get(dtype.kind, self.code.fptoui)
        return value if dtype == _DOUBLE else convert(value, self._type(dtype))

    def _to_double(self, value: Any, dtype: np.dtype[Any]) -> Any:
        convert = {"f": self.code.fpext, "i": self.code.sitofp}.get(dtype.kind, self.code.uitofp)
        return value if dtype == _DOUBLE else convert(value, self._type(_DOUBLE))
