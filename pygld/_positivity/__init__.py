"""Whether the memory matrix of a kernel is positive, as its noise requires."""
