"""Learn reduced models of stochastic reaction-diffusion systems, and forecast with them."""

from ._errors import Error, InputError, ModelWarning
from ._library import version
from ._model import Evaluation, Model, load
from ._posterior import Posterior
from ._results import Forecast, Runs
from ._training import simulate, train

__version__ = version()
__all__ = [
    "Error",
    "Evaluation",
    "Forecast",
    "InputError",
    "Model",
    "ModelWarning",
    "Posterior",
    "Runs",
    "load",
    "simulate",
    "train",
]
