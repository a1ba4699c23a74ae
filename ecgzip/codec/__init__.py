"""Options to a plan; blocks coded, decoded again and checked; and reports on the result."""
