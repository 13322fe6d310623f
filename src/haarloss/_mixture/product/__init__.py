"""The product over obligors at given factor values, by three routes."""
