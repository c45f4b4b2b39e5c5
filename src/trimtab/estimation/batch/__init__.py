"""One series or many through one model, sharing the covariance recursion where they can."""
