"""What a pulse is designed from: B1+ maps, their masks and sidecars, and a scanner's limits."""
