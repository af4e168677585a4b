# In the paper's subdiffusive set the ensemble spreads as t^0.5, yet each run's time average grows
# in proportion to the lag, and differs from run to run. x, for which EB is known, is beside it.
results: results/ergodicity
times: {stop: 0.01, points: 2001, spacing: linear}
figures:
  subdiffusion: &set
    title: Weak ergodicity breaking
    agents: 1e5
    start: 10
    epsilon1: 3
    epsilon2: 3.5
    alpha: 4
    time_averages: true
  share: {<<: *set, alpha: null}
