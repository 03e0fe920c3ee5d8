"""Optimal control: every sample of RF and gradient is free."""
