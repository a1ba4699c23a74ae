"""The .ecgz container: chunks, index and checksums. spec/container.md defines it."""
