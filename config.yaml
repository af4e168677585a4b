# The paper's seven figures, and the check of its Appendix A. docs/config.md explains every key.
results: results
seed: 2021
runs: 1000
method: auto # downscale is the paper's own method, and inflates the variance
times: {start: 1.0e-6, stop: 3, points: 100}

figures:
  fig1:
    title: Transformed observable, μ = 0, low start
    agents: 100000
    start: 10
    epsilon1: 3
    mu: 0
    alpha: [1.25, 2, 4]
    densities: [1.0e-4, 1.0e-3, 1.0e-2, 1]
  fig2:
    title: Transformed observable, μ = 5, low start
    agents: 100000
    start: 10
    epsilon1: 12
    mu: 5
    alpha: [1.25, 2, 4]
  fig3:
    title: Transformed observable, μ = −5, low start
    agents: 100000
    start: 10
    epsilon1: 3
    mu: -5
    alpha: [1.25, 2, 4]
  fig4:
    title: Transformed observable, μ = 0, high start
    agents: 100000
    start: 99990
    epsilon1: 3
    mu: 0
    alpha: [1.25, 2, 4]
  fig5:
    title: Transformed observable, μ = 5, high start
    agents: 100000
    start: 99990
    epsilon1: 12
    mu: 5
    alpha: [1.25, 2, 4]
  fig6:
    title: Transformed observable, μ = −5, high start
    agents: 100000
    start: 99990
    epsilon1: 3
    mu: -5
    alpha: [1.25, 2, 4]
  fig7:
    title: Transformed time scale
    agents: 1000000
    start: 10
    epsilon1: 3
    epsilon2: 5
    eta: [-1, 0, 0.5]
  appendixA:
    title: Downscaling against the exact chain, μ = 0
    method: downscale
    agents: 100000
    start: [10, 99990]
    epsilon1: 3
    mu: 0
    alpha: 2
