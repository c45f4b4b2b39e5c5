"""The checks of the battery, supply, radio link, vibration, airspeed sensor and range finder."""
