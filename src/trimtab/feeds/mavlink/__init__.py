"""Live MAVLink. Nothing in this package can send: its links have no way to write."""
