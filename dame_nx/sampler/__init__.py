"""Private: Markov chain Monte Carlo on arrays."""
