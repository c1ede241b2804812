"""A learned model."""

import html
import json
import os
import pathlib
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import ArrayLike
from typing_extensions import Unpack

from . import _config
from ._config import Options, Path, add_constants, add_whole, path_text, words
from ._data import Data, add_data
from ._errors import InputError
from ._library import Array, Call, Outcome, byte_array
from ._results import Forecast

Size = int | Sequence[int]
Counts = Mapping[str, Any] | str


def _framed(page: str) -> str:
    """A frame keeps the page's styles and the notebook's apart."""
    style = "width:100%;height:640px;border:0"
    return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page)}"></iframe>'


@dataclass(frozen=True)
class Evaluation:
    """How a model compares with data."""

    verdict: str
    verdict_text: str
    summary: dict[str, Any] = field(repr=False)
    report: str = field(repr=False)

    def _repr_html_(self) -> str:
        return _framed(self.report)


class Model:
    """A model of any kind, from `train` or `load`."""

    def __init__(self, image: bytes, name: str = "<model>", trained: Outcome | None = None) -> None:
        self._image, self._name = image, name
        outcome = self._call("info", {}).run()
        self._description = outcome.printed
        self.kind = outcome.lines("kind")[0]
        """One of "stochastic", "ode", "field" and "pairs"."""
        self.species = outcome.lines("species")
        self.verdict, _, self.verdict_text = (
            outcome.text("verdict").removesuffix("\n").partition("\n")
        )
        """Whether it is "good", "fair" or "poor" on unseen data, and why. Old files have none."""
        self.summary: dict[str, Any] = json.loads(trained.text("summary.json")) if trained else {}
        self.report = trained.text("report.html") if trained else ""
        """The training report, as HTML. A loaded model has no report and no summary."""

    def __repr__(self) -> str:
        return self._description.rstrip()

    def _repr_html_(self) -> str:
        return _framed(self.report) if self.report else f"<pre>{html.escape(repr(self))}</pre>"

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
        add_constants(call, start["constants"])
        add_data(call, start["data"], start["particles"])
        return call

    def predict(
        self,
        steps: int | None = None,
        *,
        size: Size | None = None,
        constants: Mapping[str, float] | None = None,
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
        `check` is the processor seconds for judging this forecast with the exact simulator.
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
        window: str | None = None,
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
            call.options.append(("window", words("window", window)))
        arrays = call.run().arrays
        if "particles" in arrays:
            return arrays["particles"]
        lattices: Array = arrays["lattices"][0, 0] if runs is None else arrays["lattices"][:, 0]
        return lattices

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
        text = summary["verdict_details"]["text"]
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
