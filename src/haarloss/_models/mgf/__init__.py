"""A caller's own Laplace transform: what can be learnt of it, and the model that it makes."""

from .model import MgfModel

__all__ = ["MgfModel"]
