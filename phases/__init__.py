"""The bundled run files."""
