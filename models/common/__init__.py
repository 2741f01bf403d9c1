"""What the bundled models and tools share."""
