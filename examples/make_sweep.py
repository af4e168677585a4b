"""Write examples/sweep.csv: weekly samples of a variant that spreads with s = 0.4 a week."""

from pathlib import Path

import numpy as np
import pandas as pd

import nvmwf

model = nvmwf.named_model("selection", 5000, epsilon1=0.1, epsilon2=0.1, h=2e-4, s=0.4)
weeks, sequenced = np.arange(14), 800
x = nvmwf.simulate(model, 50, weeks, runs=1, seed=1)["X"] / model.agents
variant = np.random.default_rng(1).binomial(sequenced, x)
sweep = pd.DataFrame({"week": weeks, "variant": variant, "sequenced": sequenced})
sweep.to_csv(Path(__file__).with_name("sweep.csv"), index=False)
