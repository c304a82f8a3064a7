"""What samples say of modes, unimodality and moments."""
