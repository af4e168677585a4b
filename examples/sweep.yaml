# Is a variant spreading by chance, or by selection? First make its file:
#   python examples/make_sweep.py
results: results/sweep
fits:
  neutral: &series
    title: A simulated sweep, taken for neutral
    file: sweep.csv
    time: week
    count: variant
    size: sequenced
    agents: 5000
    parameters: {epsilon1: 0.1, epsilon2: 0.1}
    free: [h, start]
    forecast: 6
  selected:
    <<: *series
    title: The same sweep with selection; it was simulated with s = 0.4
    model: selection
    free: [s, h, start]
