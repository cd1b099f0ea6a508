"""The rules for upward max-min fairness, of Danna et al."""
