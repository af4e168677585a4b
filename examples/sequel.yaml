# The scaled voter model of the paper's sequel: both rates carry the factor g t^(g - 1). Its moments
# and its passage times are the constant model's on the clock t^g.
results: results/sequel
runs: 2000
batch: 2000
times: {start: 1e-4, stop: 300, points: 50}
figures:
  sequel:
    title: The scaled voter model
    model:
      up: g * t^(g - 1) * (N - X) * (epsilon + X)
      down: g * t^(g - 1) * X * (epsilon + N - X)
    parameters: {g: [0.5, 1, 2], epsilon: 3}
    agents: 1000
    start: N/2
    passage: {lower: 100, upper: 900}
    overlay: g
