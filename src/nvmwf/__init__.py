"""The noisy voter model: samplers, exact solutions and the paper's approximations.

The names below are the public API; the modules behind them are not.
"""

import importlib
from typing import TYPE_CHECKING

from nvmwf.version import __version__

if TYPE_CHECKING:
    from nvmwf.public import *  # noqa: F403

__all__ = [  # noqa: F405
    "AccuracyError",
    "BirthDeathChain",
    "VoterModel",
    "__version__",
    "approximate_density",
    "approximate_moments",
    "approximate_raw_moment",
    "crossover_time",
    "diffusion_exponent",
    "exact_distribution",
    "exact_moments",
    "expected_moments",
    "first_passage",
    "fit_exponent",
    "local_slope",
    "read_metadata",
    "sample_moments",
    "sample_passages",
    "sde_coefficients",
    "sde_parameters",
    "simulate",
    "stationary_density",
    "stationary_moments",
    "stationary_raw_moment",
]


def __getattr__(name: str) -> object:
    # Loaded on first use: a workflow job should not pay for libraries it does not need.
    if name in __all__:
        return getattr(importlib.import_module("nvmwf.public"), name)
    raise AttributeError(f"module 'nvmwf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
