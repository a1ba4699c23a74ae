"""Reading a store from Python without unpacking it: records, batches of samples, and original files."""
