"""What is shown of an autopilot's log beyond its findings: events, charts and drawings."""
