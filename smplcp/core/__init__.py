"""The vocabulary: errors, problems, results, matrices, the verdict and stopping rules."""
