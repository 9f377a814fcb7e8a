"""The pair potential from g(r), by Boltzmann inversion."""
