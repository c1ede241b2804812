"""A learned model."""

import html
import json
import os
import pathlib
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike
from typing_extensions import Unpack

from . import _config
from ._config import Options, Path, add_constants, add_sweep, add_whole, box_text, path_text, words
from ._data import Data, Samples, add_data, add_observed, as_starts, names_files
from ._errors import InputError
from ._library import Array, Call, Outcome, byte_array, in_python_words
from ._posterior import Posterior
from ._results import Forecast, Runs, framed

Size = int | Sequence[int]
Counts = Mapping[str, Any] | str


@dataclass(frozen=True)
class Evaluation:
    """How a model compares with data."""

    verdict: str
    verdict_text: str
    summary: dict[str, Any] = field(repr=False)
    report: str = field(repr=False)

    def _repr_html_(self) -> str:
        return framed(self.report)


class Model:
    """A model of any kind, from `train` or `load`."""

    def __init__(self, image: bytes, name: str = "<model>", trained: Outcome | None = None) -> None:
        self._image, self._name = image, name
        outcome = self._call("info", {}).run()
        self._description = outcome.printed
        self.kind = outcome.lines("kind")[0]
        """One of "stochastic", "ode", "field" and "pairs"."""
        self.species = outcome.lines("species")
        self.dt = float(outcome.arrays["dt"][0])
        self.size: tuple[Any, ...] = tuple(outcome.arrays["size"].tolist())
        """The sides of the lattice or the box that it was trained on."""
        ends = zip(outcome.lines("constant_names"), outcome.arrays["ranges"].tolist(), strict=True)
        self.constants = {name: (low, high) if low < high else low for name, (low, high) in ends}
        """Each constant's value, or its range as (low, high)."""
        self.verdict, _, self.verdict_text = (
            in_python_words(outcome.text("verdict")).removesuffix("\n").partition("\n")
        )
        """Whether it is "good", "fair" or "poor" on unseen data, and why. Old files have none."""
        self.summary: dict[str, Any] = json.loads(trained.text("summary.json")) if trained else {}
        self.report = trained.text("report.html") if trained else ""
        """The training report, as HTML. A loaded model has no report and no summary."""

    def __repr__(self) -> str:
        return self._description.rstrip()

    def _repr_html_(self) -> str:
        return framed(self.report) if self.report else f"<pre>{html.escape(repr(self))}</pre>"

    def _call(self, command: str, options: Options) -> Call:
        call = _config.new_call(command, options)
        call.operand = self._name
        call.inputs[self._name] = byte_array(self._image)
        return call

    def _started(self, command: str, options: Options, **start: Any) -> Call:
        call = self._call(command, options)
        for name in ("size", "counts"):
            if start[name] is not None:
                call.options.append((name, words(name, start[name])))
        add_whole(call, "condition", start["condition"])
        add_whole(call, "chains", start["runs"], "runs")
        constants = start["constants"]
        add_constants(call, add_sweep(call, constants) if command == "predict" else constants)
        data, particles = start["data"], start["particles"]
        if self.kind in ("stochastic", "ode"):
            data = as_starts(data, len(self.size))
        elif particles is None and not (isinstance(data, Runs) or names_files(data)):
            data, particles = None, data
        add_data(call, data, particles)
        return call

    def predict(
        self,
        steps: int | None = None,
        *,
        size: Size | None = None,
        constants: Mapping[str, ArrayLike] | None = None,
        counts: Counts | None = None,
        data: Data | None = None,
        particles: ArrayLike | None = None,
        condition: int | None = None,
        runs: int | None = None,
        every: int | None = None,
        check: float | None = None,
        **options: Unpack[Options],
    ) -> Forecast:
        """Forecasts from `counts`, from the start of `data` or `particles`, or from a stored start.

        `runs` is the size of the ensemble. With `every`, the fields are recorded at that interval.
        `check` is the processor seconds for judging this forecast with the exact simulator. Arrays
        in `constants` are broadcast together, and each element is a condition.
        """
        call = self._started(
            "predict",
            options,
            size=size,
            constants=constants,
            counts=counts,
            data=data,
            particles=particles,
            condition=condition,
            runs=runs,
        )
        add_whole(call, "steps", steps)
        recording = replace(call, options=[*call.options, ("fields", "<fields>")])
        add_whole(recording, "every", every)
        first = call if every is None else recording
        checking = [] if check is None else [("check", words("check", check))]
        outcome = replace(first, options=[*first.options, *checking]).run()
        return Forecast(outcome, self.species, recording.run if self.kind == "stochastic" else None)

    def sample(
        self,
        step: int,
        *,
        size: Size | None = None,
        constants: Mapping[str, float] | None = None,
        counts: Counts | None = None,
        data: Data | None = None,
        particles: ArrayLike | None = None,
        condition: int | None = None,
        runs: int | None = None,
        window: str | slice | Sequence[slice] | None = None,
        **options: Unpack[Options],
    ) -> Array:
        """Draws a lattice, or with `runs` that many along a first axis.

        In continuous space it gives rows of (run, 0, species, x[, y[, z]]).
        """
        call = self._started(
            "sample",
            options,
            size=size,
            constants=constants,
            counts=counts,
            data=data,
            particles=particles,
            condition=condition,
            runs=runs,
        )
        call.options.append(("step", _config.whole("step", step)))
        if window is not None:
            sides = re.findall(r"\d+", words("size", self.size if size is None else size))
            call.options.append(("window", box_text("window", window, [int(s) for s in sides])))
        arrays = call.run().arrays
        if "particles" in arrays:
            rows: Array = arrays["particles"]
            return rows
        lattices: Array = arrays["lattices"][:, 0]
        drawn: Array = lattices[0] if runs is None else lattices.view(Samples)
        return drawn

    def infer(
        self,
        observed: Any,
        *,
        noise: Mapping[str, float | str] | float | str | None = None,
        mean_of: int | None = None,
        steps: int | None = None,
        size: Size | None = None,
        constants: Mapping[str, Any] | None = None,
        counts: Counts | None = None,
        data: Data | None = None,
        condition: int | None = None,
        runs: int | None = None,
        check: float | None = None,
        **options: Unpack[Options],
    ) -> Posterior:
        """Finds the ranged constants behind a table of measurements, or behind lattices.

        `noise` has deviations, as in {"S": 5, "I": "10%"}; any other is estimated. `constants` fixes
        or narrows a range, and a (low, high) in `counts` is inferred too. `steps` forecasts further.
        """
        call = self._started(
            "infer",
            options,
            size=size,
            constants=constants,
            counts=counts,
            data=data,
            particles=None,
            condition=condition,
            runs=runs,
        )
        add_observed(call, observed)
        add_whole(call, "mean-of", mean_of, "mean_of")
        add_whole(call, "steps", steps)
        for name, value in [("noise", noise), ("check", check)]:
            if value is not None:
                call.options.append((name, words(name, value)))
        return Posterior(call.run(), self.species)

    def evaluate(
        self,
        data: Data | None = None,
        *,
        particles: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> Evaluation:
        """Judges the model on other runs."""
        call = self._call("evaluate", options)
        add_data(call, data, particles)
        outcome = call.run()
        summary = json.loads(outcome.text("summary.json"))
        text = in_python_words(summary["verdict_details"]["text"])
        return Evaluation(summary["verdict"], text, summary, outcome.text("report.html"))

    def save(self, path: Path) -> None:
        """Writes the model.h5 of the command line. An old file stays whole if this fails."""
        target = pathlib.Path(os.path.realpath(path_text("path", path)))
        pending = target.with_name(f".sdbm-{uuid.uuid4().hex}")
        try:
            with pending.open("xb") as file:
                file.write(self._image)
                file.flush()
                os.fsync(file.fileno())
            pending.replace(target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        finally:
            if pending.exists():
                pending.unlink()


def load(path: Path) -> Model:
    """Reads a model that `Model.save` or the command line has written."""
    name = path_text("path", path)
    with open(name, "rb") as file:
        signature = file.read(4)
        if signature != b"\x89HDF":
            raise InputError(f"{name}: this is not an HDF5 file")
        return Model(signature + file.read(), name)
