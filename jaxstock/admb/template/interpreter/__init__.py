"""Turning the syntax tree into Python closures. No text of a template is ever evaluated."""
