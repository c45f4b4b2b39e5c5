"""The Monte Carlo engine, and the simulated computer whose memory it upsets."""
