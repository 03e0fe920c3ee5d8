"""One matrix, dense or sparse, with any number of outputs and groups of any size. Nothing is ever expanded."""
