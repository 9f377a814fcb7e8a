"""From the files, Universes and LAMMPS instances that users have to frames of particles."""
