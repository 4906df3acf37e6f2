"""The names by which Simulink Coder's generated code tells what its structures and arguments are."""

import re
from collections.abc import Iterator

from .c_types import CType, Pointer, Record
from .members import Place

INPUTS_TYPE, OUTPUTS_TYPE = re.compile(r"ExtU|ExternalInputs"), re.compile(r"ExtY|ExternalOutputs")
# With the option "Individual arguments", as in rtU_range or model_U_range.
INPUT_ARGUMENT, OUTPUT_ARGUMENT = re.compile(r"(rt|\w+_)U_"), re.compile(r"(rt|\w+_)Y_")
_MODEL_TYPE = re.compile(r"RT_MODEL|tag_RTM")
# The members of the model's structure that the example main program points at data of its own.
STATES = ("blockIO", "dwork", "contStates", "contStateDisabled", "prevZCSigState")
PARAMETERS, INPUTS, OUTPUTS = "defaultParam", "inputs", "outputs"


def has_name(ctype: CType, pattern: re.Pattern[str]) -> bool:
    """Whether a type, or the one that it points to, has such a name."""
    if isinstance(ctype, Pointer):
        ctype = ctype.target
    return any(pattern.match(name) for name in ctype.names)


def is_model(ctype: CType) -> bool:
    """Whether it is the structure that the reusable interface passes to every function, or a pointer to it."""
    return has_name(ctype, _MODEL_TYPE)


def data_pointers(model: Place) -> Iterator[tuple[str, Place, CType]]:
    """The name, the place and the target of each pointer to data. Older releases nest them, as in ModelData.dwork."""
    if not isinstance(model.type, Record):
        return
    for member in model.type.members:
        if member.name in (*STATES, PARAMETERS, INPUTS, OUTPUTS) and isinstance(member.type, Pointer):
            yield member.name, model.member(member), member.type.target
        else:
            yield from data_pointers(model.member(member))
