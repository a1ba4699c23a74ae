"""The five classic methods, a file or a folder each."""
