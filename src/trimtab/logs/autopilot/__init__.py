"""Autopilot logs: records to topics, topics to the common streams."""
