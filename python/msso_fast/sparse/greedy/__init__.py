"""Pursuits. Each grows an empty basis, yields after every new block, and ends once no block lowers the residual."""
