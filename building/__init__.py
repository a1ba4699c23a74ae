"""What setup.py runs to compile the kernels. It is not installed."""
