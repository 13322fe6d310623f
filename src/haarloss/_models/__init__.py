"""One file a model: each turns its inputs into a loss transform."""
