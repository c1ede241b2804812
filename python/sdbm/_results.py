"""What simulations and forecasts give back."""

import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import Error, InputError
from ._library import Array, Call, Outcome

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


class Series:
    """Observables over time. With several conditions, each array has a row for each."""

    def __init__(self, outcome: Outcome, source: str, species: list[str]) -> None:
        self.species = species
        self.time: Array = outcome.arrays["time"]
        names = outcome.lines("observable_names")
        self.mean = _by_name(names, outcome.arrays[source])
        self.sd = _by_name(names, outcome.arrays[source + "_sd"])
        """The standard deviation between runs."""
        self.se = _by_name(names, outcome.arrays[source + "_se"])
        """The standard error of the mean."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {', '.join(self.species)}: {len(self.time) - 1} steps>"

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each condition, step and observable."""
        import pandas

        columns = {
            column: np.stack([np.atleast_2d(values) for values in table.values()], axis=-1)
            for column, table in [("mean", self.mean), ("sd", self.sd), ("se", self.se)]
        }
        condition, step, observable = np.indices(columns["mean"].shape).reshape(3, -1)
        names = np.array(list(self.mean))[observable]
        keys = {"condition": condition, "step": step, "time": self.time[step], "observable": names}
        return pandas.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def plot(self, observables: Iterable[str] | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draws the means, with a band of one deviation between runs. The default is the counts."""
        from matplotlib import pyplot

        names = [observables] if isinstance(observables, str) else list(observables or self.species)
        for name in names:
            if name not in self.mean:
                raise InputError(
                    f"there is no observable {name!r}; there are {', '.join(self.mean)}"
                )
        axes = ax or pyplot.subplots()[1]
        lines: list[Any] = []
        for name in names:
            means, deviations = np.atleast_2d(self.mean[name], self.sd[name])
            lines += axes.plot(self.time, means[0])
            colour = lines[-1].get_color()
            for mean in means[1:]:
                axes.plot(self.time, mean, color=colour)
            for low, high in zip(means - deviations, means + deviations, strict=True):
                axes.fill_between(self.time, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.legend(lines, [name.replace("$", r"\$") for name in names])
        axes.set(xlabel="time", ylabel="count")
        return axes


def _by_name(names: list[str], table: Array) -> dict[str, Array]:
    table = table[0] if len(table) == 1 else table
    return {name: table[..., column] for column, name in enumerate(names)}


class Runs(Series):
    """Simulated trajectories. They can be given as `data`."""

    def __init__(self, outcome: Outcome, origin: Call) -> None:
        super().__init__(outcome, "data", outcome.lines("species"))
        self._arrays = outcome.arrays
        self._origin = origin
        names = outcome.lines("constant_names")
        self.constants: dict[str, Array] = dict(
            zip(names, outcome.arrays["constants"].T, strict=True)
        )
        """Each run's value of each constant."""

    @property
    def lattices(self) -> Array:
        """(trajectory, time, x[, y[, z]]), with 0 for an empty site and 1 for the first species."""
        if "lattices" not in self._arrays:
            raise AttributeError("these runs are in continuous space; see .particles")
        return self._arrays["lattices"]

    @property
    def particles(self) -> Array:
        """Rows of (trajectory, step, species, x[, y[, z]]), with 1 for the first species."""
        if "particles" not in self._arrays:
            raise AttributeError("these runs are on a lattice; see .lattices")
        return self._arrays["particles"]


class Forecast(Series):
    """A model's prediction."""

    def __init__(
        self, outcome: Outcome, species: list[str], repeat: Callable[[], Outcome] | None
    ) -> None:
        super().__init__(outcome, "model", species)
        self._fields = outcome.arrays.get("fields")
        self._repeat = repeat
        self._means = outcome.arrays["model"].copy()
        self.parameters = _by_name(outcome.lines("parameter_names"), outcome.arrays["parameters"])
        """The model's own variables over time."""
        summary = json.loads(outcome.text("summary.json"))
        self.verdict: str = summary["forecast_verdict"]
        """One of "good", "fair", "poor" and "unchecked"."""
        self.verdict_text: str = summary["forecast_verdict_text"]

    @property
    def fields(self) -> Array | None:
        """(run, time, x[, y[, z]], species): the patches' counts, or a density model's densities.

        Unless `predict` was given `every`, the first use repeats the forecast to record them. Other
        kinds of model are uniform in space, and give None.
        """
        if self._fields is None and self._repeat:
            arrays = self._repeat().arrays
            if not np.array_equal(arrays["model"], self._means):
                raise Error("the data have changed since this forecast; predict again")
            self._fields = arrays["fields"]
        return self._fields
