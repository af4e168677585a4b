"""Write examples/polls.csv: 25 years of irregular polls of a simulated population."""

from pathlib import Path

import numpy as np
import pandas as pd

import nvmwf

rng = np.random.default_rng(1)
days = np.cumsum(rng.integers(20, 130, 120))
model = nvmwf.VoterModel(10**6, 4, 8, h=2e-4)
x = nvmwf.simulate(model, "stationary", days, runs=1, method="coalescent", seed=1)["X"] / 10**6
asked = rng.integers(400, 1200, days.size)
polls = {
    "date": np.datetime64("2000-01-01") + days,
    "support": [f"{share:.1%}" for share in rng.binomial(asked, x) / asked],
    "asked": asked,
}
pd.DataFrame(polls).to_csv(Path(__file__).with_name("polls.csv"), index=False)
