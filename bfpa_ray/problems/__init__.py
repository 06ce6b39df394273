"""What the rest needs to know of any problem, and a folder for each kind with its data and its kernels."""
