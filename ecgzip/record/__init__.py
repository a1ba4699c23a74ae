"""One record: encoding it, decoding it, reading its samples, and holding it in memory."""
