"""Many records: the stores that hold them, and the jobs that encode, decode, verify and read them."""
