"""The transform of a factor model: M(s) = E[product over obligors, given the factors]."""
