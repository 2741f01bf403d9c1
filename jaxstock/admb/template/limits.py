"""What a template may use up. It is untrusted text, so each of these ends in an error."""

SOURCE_BYTES = 10_000_000
INCLUDES = 200
MACRO_TOKENS = 1_000_000
ARRAY_ELEMENTS = 10_000_000
DECLARED_ELEMENTS = 50_000_000
TEXT_LENGTH = 10_000_000
WRITTEN_BYTES = 500_000_000
WRITTEN_FILES = 1_000
LOOP_TURNS = 2_000_000
# Of a loop whose end depends on a parameter, since each turn is recorded.
RECORDED_TURNS = 2_000
CALL_DEPTH = 60
OPERATIONS = 8_000_000
# Of processor time, for one pass through one section.
SECONDS = 60
# The same for one loop that counts nothing, which is the kind that tends to be endless.
WHILE_SECONDS = 10
