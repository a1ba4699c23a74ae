"""Record files of each kind, to and from one in-memory model, block by block."""
