"""A straight-line program: the form in which a scheme reaches every back end."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from uuid import UUID, uuid4

from sde_math.common.progress import checkpoint


class Sum(NamedTuple):
    products: tuple[tuple[float, int, int], ...]
    """Σ weight · left · right. Operand 0 is the constant 1."""


class Call(NamedTuple):
    function: str
    arguments: tuple[int, ...]


Operation = Sum | Call


@dataclass(frozen=True)
class Program:
    """Slot 0 holds 1, the inputs follow it, and each instruction fills one slot."""

    input_count: int = field(compare=False)
    slot_count: int = field(compare=False)
    instructions: tuple[tuple[int, Operation], ...] = field(compare=False, repr=False)
    outputs: tuple[int, ...] = field(compare=False)
    table_data: bytes = field(default=b"", compare=False, repr=False)
    identity: UUID = field(default_factory=uuid4)
    """Survives pickling, so that a worker compiles a program once however often it is sent."""

    @cached_property
    def product_count(self) -> int:
        return sum(len(operation.products) for _, operation in self.instructions if isinstance(operation, Sum))

    @cached_property
    def functions(self) -> list[str]:
        return [operation.function for _, operation in self.instructions if isinstance(operation, Call)]


def operands(operation: Operation) -> Sequence[int]:
    if isinstance(operation, Call):
        return operation.arguments
    return [operand for _, left, right in operation.products for operand in (left, right)]


def linearise(
    operations: Sequence[Operation | None], inputs: Sequence[int], outputs: Sequence[int], table_data: bytes = b""
) -> Program:
    """Keep what the outputs need, and reuse a slot once its value is dead, so that the work stays in cache."""
    slots = {node: slot for slot, node in enumerate([0, *inputs])}
    needed = {*outputs, *slots}
    order: list[tuple[int, Operation, list[int]]] = []
    for node in range(max(outputs, default=0), 0, -1):
        operation = operations[node]
        if node in needed and operation is not None:
            checkpoint()
            last_used_here = [operand for operand in dict.fromkeys(operands(operation)) if operand not in needed]
            needed.update(last_used_here)
            order.append((node, operation, last_used_here))
    free: list[int] = []
    slot_count = len(slots)
    instructions = []
    for node, operation, dead in reversed(order):
        checkpoint()
        placed = (
            Call(operation.function, tuple(slots[argument] for argument in operation.arguments))
            if isinstance(operation, Call)
            else Sum(tuple((weight, slots[left], slots[right]) for weight, left, right in operation.products))
        )
        free += [slots[operand] for operand in dead]
        if not free:
            free.append(slot_count)
            slot_count += 1
        slots[node] = free.pop()
        instructions.append((slots[node], placed))
    return Program(len(inputs), slot_count, tuple(instructions), tuple(slots[node] for node in outputs), table_data)
