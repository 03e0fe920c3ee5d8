"""What was measured: the samples, their noise, and the operator that gives them."""
