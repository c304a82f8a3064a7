"""The optimisation, on arrays alone. docs/architecture.md follows a solve through these files."""
