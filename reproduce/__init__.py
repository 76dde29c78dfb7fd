"""What the notebooks need to regenerate the paper: data, rivals, a cache and a runner."""
