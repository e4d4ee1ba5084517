"""The list of families, and the choice among them. Registering one is no public interface."""

from collections.abc import Sequence
from typing import TypeVar

from facsem.errors import FacsemError
from facsem.language.commands import add_declaring_command
from facsem.language.syntax import Call, Node
from facsem.model.families.family import Family
from facsem.model.families.request import Request

FAMILIES: list[type[Family]] = []
_Class = TypeVar("_Class", bound=type[Family])


def register(family: _Class) -> _Class:
    """Make a family, with its function or command, available to scripts. A class decorator."""
    FAMILIES.append(family)
    if family.command:
        add_declaring_command(family.command)
    return family


def shape_operand(outcome: Node | None) -> Node | None:
    """Return the label or value that follows the variable in a call such as `yjt(y, shape)`."""
    if not isinstance(outcome, Call) or len(outcome.operands) < 2:
        return None
    has_shape = any(f.function == outcome.function.key and f.shape_role for f in FAMILIES)
    return outcome.operands[1] if has_shape else None


def choose_family(request: Request) -> Family:
    """Return the family that a script asks for.

    A command that lists the variable decides, or else the function around it. With neither, the
    variable has the default family of its scale. Any other left side is a fixed transformation.
    """
    if request.command:
        candidates = [each for each in FAMILIES if each.command == request.command]
    elif request.wrapper is None:
        candidates = [each for each in FAMILIES if request.variable.scale in each.default_scales]
    else:
        candidates = [each for each in FAMILIES if each.function == request.function != ""]
    general = [each for each in FAMILIES if each.takes_any_function]
    family = _first_to_accept(candidates, request) or _first_to_accept(general, request)
    assert family is not None, f"no family takes {request.variable.name}"
    return family


def _first_to_accept(candidates: Sequence[type[Family]], request: Request) -> Family | None:
    """Families may share a function, so one's refusal is raised only if no other accepts."""
    refusals = []
    for candidate in candidates:
        try:
            if family := candidate.read(request):
                return family
        except FacsemError as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]
    return None
