"""From frames of particles to velocity correlations and g(r), and the files that hold them."""
