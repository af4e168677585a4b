"""Where each name of the public API is defined."""

from nvmwf.api import (
    approximate_moments,
    exact_distribution,
    exact_moments,
    expected_moments,
    first_passage,
    fit_exponent,
    sample_moments,
    sample_passages,
    simulate,
)
from nvmwf.errors import AccuracyError
from nvmwf.exponents import local_slope
from nvmwf.model import BirthDeathChain, VoterModel
from nvmwf.storage import read_metadata
from nvmwf.theory.approximation import approximate_density, approximate_raw_moment
from nvmwf.theory.power_law import crossover_time, diffusion_exponent, sde_parameters
from nvmwf.theory.sde import sde_coefficients
from nvmwf.theory.stationary import stationary_density, stationary_moments, stationary_raw_moment
