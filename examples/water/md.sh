#!/bin/sh
# 40 ps of 578 SPC/E water molecules with GROMACS. Writes md.trr and md.tpr to the current folder.
#     sh examples/water/md.sh
#     pygld fit md.trr --topology md.tpr --by molecule -o model
# An argument gives another number of steps of 2 fs.
set -eu
. "$(dirname "$0")/stages.sh"

solvate
stage minimise solvated.gro
stage settle minimise.gro
stage md settle.gro -nsteps "${1:-20000}"
