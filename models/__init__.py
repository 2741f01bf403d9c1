"""The bundled models, each written against the public interface."""

# The name in a run file, and the module that holds the model.
MODELS = {
    "length": "length",
}
