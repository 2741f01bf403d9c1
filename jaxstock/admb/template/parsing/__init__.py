"""From the text of a template to a C++ syntax tree."""
