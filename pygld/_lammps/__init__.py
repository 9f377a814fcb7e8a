"""The one place that opens LAMMPS, writes its input and reads its state."""
