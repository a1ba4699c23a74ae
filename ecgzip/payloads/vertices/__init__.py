"""The payloads of spec/vertices.md."""
