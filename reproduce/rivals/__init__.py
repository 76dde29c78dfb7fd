"""The methods that the paper and the benchmark compare with, and how they are tuned."""
