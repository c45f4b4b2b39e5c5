"""The checks of the navigation sensors: IMU, barometer, GPS and compass."""
