"""The nouns: correlations, kernels, potentials, systems and results. No files, MPI or LAMMPS."""
