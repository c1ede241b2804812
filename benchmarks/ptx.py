"""Runs one thread of a PTX kernel and counts its instructions.

The rest of its warp contributes zeros to sums, and barriers do nothing. Only the instructions that
our Gibbs kernels use are known.
"""

import operator
import re
import struct
from collections.abc import Callable

INTEGER: dict[str, Callable[..., int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "neg": operator.neg,
    "shl": lambda a, b: a << min(b & 0xFFFFFFFF, 64),
    "shr": lambda a, b: a >> min(b & 0xFFFFFFFF, 64),
    "min": min,
    "max": max,
    "mul": operator.mul,
    "mad": lambda a, b, c: a * b + c,
    "div": lambda a, b: abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1),
    "rem": lambda a, b: abs(a) % abs(b) * (-1 if a < 0 else 1),
    "popc": lambda a: bin(a).count("1"),
    "mov": lambda a: a,
    "cvta": lambda a: a,
    "selp": lambda a, b, chosen: a if chosen else b,
    "bfi": lambda a, b, at, n: b & ~((1 << n) - 1 << at) | (a & (1 << n) - 1) << at,
    "prmt": lambda a, b, c: sum(
        ((b << 32 | a) >> 8 * (c >> 4 * i & 7) & 255) << 8 * i for i in range(4)
    ),
    "redux": lambda a, _: a,
}
REAL: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "mul": operator.mul,
    "rcp": lambda a: 1 / a,
}


def width(kind: str) -> int:
    return 1 if kind == "pred" else int(kind[1:])


def to_float(bits: int) -> float:
    return float(struct.unpack("f", struct.pack("I", bits))[0])


def from_float(value: float) -> int:
    return int(struct.unpack("I", struct.pack("f", value))[0])


class Thread:
    """Every address space starts at 0, and every symbol is at its start."""

    def __init__(self, spaces: dict[str, bytearray], registers: dict[str, int]) -> None:
        self.spaces = spaces
        self.registers = registers

    def value(self, operand: str, kind: str) -> int:
        if operand[0] == "%":
            bits = self.registers.get(operand, 0)
        elif operand.startswith("0f"):
            bits = int(operand[2:], 16)
        else:
            bits = 0 if operand[0] == "_" else int(operand.rstrip("U"), 0)
        bits &= (1 << width(kind)) - 1
        return bits - (bits >> width(kind) - 1 << width(kind)) if kind[0] == "s" else bits

    def access(self, parts: list[str], operands: list[str]) -> None:
        memory, kind, size = self.spaces[parts[1]], parts[-1], width(parts[-1]) // 8
        place = next(operand for operand in operands if operand[0] == "[")
        address = sum(self.value(term, "s64") for term in place[1:-1].split("+"))
        others = [operand for operand in operands if operand != place]
        for i, name in enumerate(others[:1] if parts[0] == "atom" else others):
            span = slice(address + i * size, address + (i + 1) * size)
            if not 0 <= span.start < span.stop <= len(memory):
                raise IndexError(f"{parts} reaches outside its memory")
            old = int.from_bytes(memory[span], "little", signed=kind[0] == "s")
            if parts[0] != "st":
                self.registers[name] = old
            if parts[0] != "ld":
                new = (
                    self.value(name, kind)
                    if parts[0] == "st"
                    else old + self.value(others[1], kind)
                )
                memory[span] = (new % (1 << 8 * size)).to_bytes(size, "little")

    def compute(self, parts: list[str], sources: list[str]) -> int:
        name, kind = parts[0], parts[-1]
        values = [self.value(source, kind) for source in sources]
        if name == "setp":
            compared = [to_float(v) for v in values] if kind == "f32" else values
            return int(getattr(operator, parts[1])(*compared))
        if name == "cvt":
            if kind == "f32":
                return int(to_float(values[0]))
            return from_float(values[0]) if parts[-2] == "f32" else values[0]
        if kind == "f32" and name in REAL:
            return from_float(REAL[name](*map(to_float, values)))
        if name == "mov" and len(sources) == 2:
            return values[0] & 0xFFFFFFFF | values[1] << 32
        return INTEGER[name](*values) >> (width(kind) if "hi" in parts else 0)

    def execute(self, parts: list[str], operands: list[str]) -> None:
        if parts[0] in ("ld", "st", "atom"):
            self.access(parts, operands)
        elif parts[0] == "shfl":
            self.registers[operands[0].split("|")[0]] = 0
        elif parts[0] != "bar":
            self.registers[operands[0]] = self.compute(parts, operands[1:])


class Kernel:
    def __init__(self, ptx: str, name: str) -> None:
        entry = next(part for part in ptx.split(".entry")[1:] if name in part.split("(")[0])
        self.labels: dict[str, int] = {}
        self.code: list[tuple[str, list[str], list[str]]] = []
        for line in entry.splitlines():
            if label := re.match(r"(\$\w+):", line):
                self.labels[label[1]] = len(self.code)
            elif found := re.match(r"\s*(?:@(\S+)\s+)?([a-z][\w.]*)\s*(.*);", line):
                operands = re.findall(r"[^\s,{}]+", found[3])
                self.code.append((found[1], found[2].split("."), operands))

    def run(self, thread: Thread) -> int:
        place = executed = 0
        while True:
            guard, parts, operands = self.code[place]
            place, executed = place + 1, executed + 1
            if guard and thread.value(guard.lstrip("!"), "pred") == (guard[0] == "!"):
                continue
            if parts[0] == "ret":
                return executed
            if parts[0] == "bra":
                place = self.labels[operands[0]]
            else:
                thread.execute(parts, operands)
