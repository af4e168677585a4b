"""Tables of states, rates and successors: what the kernel walks and the solver solves."""
