"""The checks of what flies the vehicle: motors, thrust, surfaces and the attitude loop."""
