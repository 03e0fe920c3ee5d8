"""The scanner, its limits on RF and SAR, and the shapes that it can play."""
