"""The two ways to integrate a book over its systematic variables."""
