"""The battery, the supply, the radio, vibration, and a wing's engine and surfaces."""
