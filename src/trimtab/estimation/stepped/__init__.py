"""`KalmanFilter`, which its user steps: the class, its matrices, and its kernels."""
