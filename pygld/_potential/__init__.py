"""The conservative pair potential: its table, and Boltzmann inversion."""
