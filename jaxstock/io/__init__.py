"""Tables, run files and result folders."""
