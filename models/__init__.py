"""The bundled models, each written against the public interface."""
