# The scaled voter model: both rates carry the factor g t^(g - 1), so the clock runs as t^g. From
# an even split the variance grows in proportion to that clock, and so with the exponent g.
results: results/scaled
times: {start: 1e-8, stop: 3, points: 40}
figures:
  scaled:
    title: Anomalous diffusion from a rate that is a power of time
    model:
      up: g * t^(g - 1) * (N - X) * (epsilon + X)
      down: g * t^(g - 1) * X * (epsilon + N - X)
    parameters: {g: [0.5, 1, 2], epsilon: 3}
    agents: 1e9
    start: N/2
    window: [1e-8, 1e-5]
    exponents: true
    overlay: g
    theory: {variance: t^g / 2}
    style: {width: 3.375, bare: true, panels: [variance], math: true, labels: {theory: '$t^g / 2$'}}
