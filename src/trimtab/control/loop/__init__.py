"""The closed loop: a controller that watches for faults, and the world that it flies in."""
