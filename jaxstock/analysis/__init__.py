"""Diagnostics that start from a fit."""
