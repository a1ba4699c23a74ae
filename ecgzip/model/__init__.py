"""The one model of a record, and what can be said and measured of it. It knows no file format."""
