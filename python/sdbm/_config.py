"""Python values as the words of a config and of options."""

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from ._errors import InputError
from ._library import Call, byte_array

Path = str | os.PathLike[str]
Config = Path | Mapping[str, Any]


class Options(TypedDict, total=False):
    """What every call takes."""

    seed: int
    threads: int
    backend: str
    device: int
    settings: Mapping[str, Any]
    progress: bool


def wrong_type(name: str, wanted: str, value: object) -> TypeError:
    return TypeError(f"{name} must be {wanted}, not {type(value).__name__}")


def whole(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise wrong_type(name, "a whole number", value)
    return str(int(value))


def mapping(name: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise wrong_type(name, "a dict", value)
    for key in value:
        if not isinstance(key, str):
            raise wrong_type(f"each key of {name}", "a string", key)
    return value


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def words(name: str, value: Any) -> str:
    """(10, 10) gives "10 10", and {"A": 5, "B": "20%"} gives "A 5, B 20%"."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Mapping):
        return ", ".join(f"{words(name, key)} {number_or_range(name, value[key])}" for key in value)
    if is_list(value):
        return " ".join(words(name, item) for item in value)
    if not isinstance(value, str):
        raise wrong_type(name, "a number, a string, a list or a dict", value)
    if re.search(r"[;#\x00-\x08\x0a-\x1f]", value):
        raise InputError(f"{name}: {value!r} holds a comment sign, a line end or a control code")
    return value


def number_or_range(name: str, value: Any) -> str:
    if not is_list(value):
        return words(name, value)
    if len(value) != 2:
        raise InputError(f"{name}: give one value, or a range as (low, high)")
    return "..".join(words(name, end) for end in value)


def _value(name: str, value: object) -> str:
    return (number_or_range if name.startswith("constants.") else words)(name, value)


def config_text(config: Mapping[str, Any]) -> str:
    lines = []
    for section, entries in mapping("config", config).items():
        lines.append(f"[{words('a section', section)}]")
        if section == "reactions" and is_list(entries):
            lines += [words(section, reaction) for reaction in entries]
            continue
        sign = ":" if section == "reactions" else "="
        for key, value in mapping(f"the section {section!r}", entries).items():
            lines.append(f"{words(section, key)} {sign} {_value(f'{section}.{key}', value)}")
    return "\n".join(lines) + "\n"


def path_text(name: str, value: object, wanted: str = "a path") -> str:
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(name, wanted, value)
    return os.fsdecode(value)


def add_config(call: Call, config: Config) -> None:
    if isinstance(config, Mapping):
        config = config_text(config)
    if isinstance(config, str) and "\n" in config:
        call.operand = "<config>"
        call.inputs[call.operand] = byte_array(config.encode())
    else:
        call.operand = path_text("config", config, "a path, the text of a config or a dict")


def add_settings(call: Call, settings: Mapping[str, Any]) -> None:
    for key, value in mapping("settings", settings).items():
        call.options.append(("set", f"{words('settings', key)}={_value(key, value)}"))


def add_constants(call: Call, constants: Mapping[str, Any] | None) -> None:
    given = mapping("constants", {} if constants is None else constants)
    add_settings(call, {f"constants.{name}": value for name, value in given.items()})


def add_whole(call: Call, option: str, value: object, name: str = "") -> None:
    if value is not None:
        call.options.append((option, whole(name or option, value)))


def new_call(command: str, options: Options) -> Call:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"{command}() got an unexpected keyword argument {name!r}")
    call = Call(command, progress=bool(options.get("progress", True)))
    for name in ("seed", "threads", "device"):
        add_whole(call, name, options.get(name))
    if "backend" in options:
        call.options.append(("backend", words("backend", options["backend"])))
    add_settings(call, options.get("settings", {}))
    return call
