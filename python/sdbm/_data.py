"""Users' data, as the arrays that the library takes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._config import Path, mapping, path_text, words, wrong_type
from ._errors import InputError
from ._library import Array, Call, byte_array
from ._results import Runs

Data = Runs | Path | Sequence[Path] | ArrayLike
NAME, MOST_SPECIES = "<data>", 8


def numbers(name: str, value: object) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array") from error
    if array.dtype.kind not in "biuf":
        if array.ndim == 0:
            raise wrong_type(name, "an array of numbers", value)
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    return array


def lattice_array(data: object) -> Array:
    array = numbers("data", data)
    if not 2 <= array.ndim <= 5:
        raise InputError(f"data has shape {array.shape}; it needs (trajectory, time, x[, y[, z]])")
    if array.dtype == np.uint8:
        return array
    with np.errstate(invalid="ignore"):
        narrow = array.astype(np.uint8)
    changed = narrow != array
    if changed.any():
        place = tuple(int(i) for i in np.unravel_index(changed.argmax(), array.shape))
        raise InputError(
            f"data holds {array[place]} at {place}; a site is 0 when empty, or a species from 1 "
            f"to {MOST_SPECIES}"
        )
    return narrow


def particle_array(particles: object) -> Array:
    rows = numbers("particles", particles).astype(np.float64)
    if rows.ndim != 2 or not 4 <= rows.shape[1] <= 6:
        raise InputError(
            f"particles has shape {rows.shape}; it needs rows of (trajectory, step, species, "
            "x[, y[, z]])"
        )
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def names_files(data: object) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def add_run_constants(call: Call, constants: Mapping[str, Any]) -> dict[str, Array]:
    columns = {
        name: numbers(f"constants[{name!r}]", values).astype(np.float64)
        for name, values in mapping("constants", constants).items()
    }
    shapes = {name: values.shape for name, values in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(s) != 1 or not s[0] for s in shapes.values()):
        raise InputError(f"constants need one value for each trajectory, and have shapes {shapes}")
    if columns:
        names = "\n".join(words("constants", name) for name in columns)
        call.inputs[NAME + ".constants"] = np.stack(list(columns.values()), axis=1)
        call.inputs[NAME + ".constant_names"] = byte_array(names.encode())
    return columns


def _add_runs(call: Call, runs: Runs) -> None:
    conditions = runs._arrays["conditions"]
    call.inputs[NAME] = runs._arrays["lattices" if "lattices" in runs._arrays else "particles"]
    call.inputs[NAME + ".conditions"] = conditions
    call.inputs[NAME + ".extent"] = np.array([conditions[:, 0].sum(), len(runs.time)], np.int32)
    call.inputs[NAME + ".species"] = runs._arrays["species"]
    call.inputs[NAME + ".times"] = runs.time
    add_run_constants(call, runs.constants)


def add_data(call: Call, data: Data | None, particles: ArrayLike | None = None) -> None:
    if data is not None and particles is not None:
        raise InputError("give data or particles, not both")
    if names_files(data):
        paths = data if isinstance(data, list | tuple) else [data]
        call.options.append(("data", "\n".join(path_text("data", path) for path in paths)))
        return
    if isinstance(data, Runs):
        _add_runs(call, data)
    elif data is not None:
        call.inputs[NAME] = lattice_array(data)
    elif particles is not None:
        call.inputs[NAME] = particle_array(particles)
    if NAME in call.inputs:
        call.options.append(("data", NAME))
