"""The navigation model: an error-state inertial filter aided by barometer, GPS and compass."""
