"""Read the anomalous exponent off one path, and draw it as examples/single_path.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nvmwf

model, start, alpha = nvmwf.VoterModel(10**9, 3, 4), 10, 4
t = np.linspace(0, 0.01, 1001)
path = nvmwf.simulate(model, start, t, runs=1, method="coalescent", seed=1)
y = (path["X"] / (model.agents - path["X"])) ** (1 / alpha)

fit = nvmwf.fit_model(path[["t"]].assign(y=y), model.agents, scale=1)
gamma, low, high = fit.exponent
print(fit.summary())

lags = t[np.unique(np.geomspace(1, 100, 15).round().astype(int))]
averaged = nvmwf.time_averaged_msd(path, lags, alpha=alpha)["msd"].to_numpy()
times = np.geomspace(t[1], t[-1], 15)
variance = nvmwf.exact_moments(model, start, times, alpha=alpha)["variance"].to_numpy()

figure = Figure(figsize=(10, 3.3), layout="constrained")
one, in_time, ensemble = figure.subplots(1, 3)
one.plot(t, y, linewidth=0.6)
one.set(title="One path", xlabel="$t$", ylabel="$y$")
in_time.loglog(lags, averaged, "o", fillstyle="none", label="of this path")
in_time.loglog(lags, averaged[0] * lags / lags[0], "k--", label="slope 1")
in_time.set(title="Its time average", xlabel="lag", ylabel="squared displacement")
ensemble.loglog(times, variance, "o", fillstyle="none", label="exact, of all runs")
fitted = f"slope {gamma:.3f} ({low:.3f} to {high:.3f}),\nfitted to the one path"
ensemble.loglog(times, variance[7] * (times / times[7]) ** gamma, "k--", label=fitted)
ensemble.set(title="The ensemble", xlabel="$t$", ylabel="variance of $y$")
for axes in (in_time, ensemble):
    axes.legend(frameon=False, loc="upper left", fontsize="small")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
