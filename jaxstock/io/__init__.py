"""Tables, run files, result folders and ADMB's formats."""
