#!/bin/sh
# 100 ps of 16 Na+ and 16 Cl- in SPC/E water with GROMACS, with the settings of ../water.
# Writes md.trr and md.tpr to the current folder.
#     sh examples/ions/md.sh
#     pygld fit md.trr --topology md.tpr --select "not resname SOL" -o model
# An argument gives another number of steps of 2 fs.
set -eu
. "$(dirname "$0")/../water/stages.sh"

solvate
stage minimise solvated.gro
echo SOL | gmx -quiet genion -s minimise.tpr -p system.top -np 16 -nn 16 -seed 1 -o salted.gro
stage minimise salted.gro
stage settle minimise.gro -nsteps 10000
stage md settle.gro -nsteps "${1:-50000}"
