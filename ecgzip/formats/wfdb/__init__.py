"""WFDB records: a header, signal files and annotation files, perhaps in segments."""
