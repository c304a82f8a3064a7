"""What is built on single solves: evaluation, comparison, calibration and planning."""
