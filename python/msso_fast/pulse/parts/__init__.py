"""What every design is made of: an ensemble, a goal, variables and limits, and the descent that joins them."""
