"""Record files of each kind, to and from the model. table.py has a row for each."""
