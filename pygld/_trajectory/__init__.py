"""From the files, Universes and LAMMPS instances that users have to frames of particles.

`inputs` opens each file as a `Source`, with one module a format. `runs` puts the frames in the
order of time, and `particles` maps their atoms to particles and species.

The common formats have readers here, although MDAnalysis opens most of them, because it misreads
LAMMPS dumps without a warning (as of version 2.11). It takes the repeated steps of a resumed run
for new frames, keeps a number that a killed run has cut short, repeats the last velocities where a
frame has none, and makes up masses of 1. It also finds no velocities in GSD and XYZ files, does not
follow the ids of H5MD, gives the spheres of a data file a mass of 0, and reads dumps and TRR files
several times more slowly. MDAnalysis serves for all other formats and topologies, and selections.
"""
