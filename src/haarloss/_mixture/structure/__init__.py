"""What a smooth window would miss: atoms, and the peaks of a near lattice."""
