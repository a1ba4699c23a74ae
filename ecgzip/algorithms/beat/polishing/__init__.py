"""The last search of the best effort under a maximum error, which saves corrections."""
