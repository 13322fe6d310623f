"""The expectation over the factors."""
