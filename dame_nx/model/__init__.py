"""Private: the data as arrays, the model and its priors, kernels and families."""
