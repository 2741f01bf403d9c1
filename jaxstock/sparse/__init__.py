"""Factoring sparse symmetric matrices inside compiled code. It knows nothing of models."""
