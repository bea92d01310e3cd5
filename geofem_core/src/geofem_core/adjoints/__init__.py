"""Gradients of results by the discrete adjoint. No other part of the core needs this folder."""
