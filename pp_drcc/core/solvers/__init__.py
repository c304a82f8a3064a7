"""The ways to solve a `Program`."""
