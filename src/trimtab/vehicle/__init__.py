"""An autopilot's log as models: navigation, checks, and the two drivers that run them."""
