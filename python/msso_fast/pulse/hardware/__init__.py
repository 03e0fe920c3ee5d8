"""The scanner, its limits on RF and SAR, and the gradients that it can play."""
