"""Write examples/scandal.csv: monthly polls of a simulated party, which a scandal hits."""

from pathlib import Path

import numpy as np
import pandas as pd

import nvmwf

rng = np.random.default_rng(1)
days = np.append(0, np.cumsum(rng.integers(20, 40, 99)))
model = nvmwf.RateModel(
    10**4, "5e-5 * (N - X) * (100 + X)", "5e-5 * X * (150 + 150 * step(t - 1500) + N - X)"
)
x = nvmwf.simulate(model, "stationary", days, runs=1, seed=1)["X"] / 10**4
asked = rng.integers(800, 1200, days.size)
polls = {
    "date": np.datetime64("2015-01-01") + days,
    "support": [f"{share:.1%}" for share in rng.binomial(asked, x) / asked],
    "asked": asked,
}
pd.DataFrame(polls).to_csv(Path(__file__).with_name("scandal.csv"), index=False)
