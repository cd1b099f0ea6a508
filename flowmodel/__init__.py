"""Networks, demands, routings, shortest paths, file formats, certificates and exact baselines."""
