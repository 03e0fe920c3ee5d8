"""What differs between several systems and one matrix: their products, and the bases of a pursuit."""
