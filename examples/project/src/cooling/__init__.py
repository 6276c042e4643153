"""Fits Newton's law of cooling to measurements."""

from cooling.derivatives.loss_adjoint import value_and_grad
from cooling.model import loss

__all__ = ["loss", "value_and_grad"]
