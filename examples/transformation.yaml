# A transformation that is not in the paper. Near X = 0 it goes as X^b, so the exponent is near 2b.
results: results/transformation
times: {start: 1e-6, stop: 3, points: 60}
figures:
  power:
    title: Anomalous diffusion of a power of the logarithm
    agents: 1e6
    start: 10
    epsilon1: 3
    epsilon2: 4
    observable: (-log(1 - X / (N + 1)))**b
    parameters: {b: [0.25, 0.5, 1.25]}
    window: [3e-4, 1e-2]
    exponents: true
    overlay: b
