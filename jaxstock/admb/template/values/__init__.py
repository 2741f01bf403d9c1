"""What a running template holds: numbers, recorded operations, arrays and streams."""
