"""Many series of one model in one call, sharing the covariance recursion where they can."""
