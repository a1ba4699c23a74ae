"""What the operating system and the machine give: files, streams, names, threads, processes and memory."""
