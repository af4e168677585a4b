# Three questions on the paper's Fig. 1, each answered by a figure for one column of a journal.
results: results/referee
style: {width: 3.375, bare: true}
figures:
  # Where does the power law hold?
  slope: &fig1
    agents: 1e5
    start: 10
    epsilon1: 3
    mu: 0
    alpha: [1.25, 2, 4]
    times: {start: 1e-6, stop: 3, points: 40}
    overlay: alpha
    style: {panels: [slope], ylim: {slope: [-0.5, 2.5]}}
  # How far is the law from a normal one?
  shape:
    <<: *fig1
    scan: t
    quantities: {skewness: skewness(v), excess: kurtosis(v) - 3}
    style: {panels: [], xlim: [1e-6, 0.1], labels: {excess: excess kurtosis}}
  # How does the range of the power law grow with N?
  window:
    <<: *fig1
    agents: [1e3, 1e4, 1e5, 1e6, 1e8, 1e10]
    alpha: [1.25, 4] # at 2, gamma = 1 cannot be told from the normal diffusion of early times
    times: {start: 1e-10, stop: 3, points: 200}
    runs: 0
    scan: agents
    quantities: {decades: decades}
    style: {panels: []}
