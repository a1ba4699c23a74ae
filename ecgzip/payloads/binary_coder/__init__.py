"""spec/binary-coder.md: the arithmetic coder, and the beat grid that two payloads share."""
