"""Write atoms.trr, a LAMMPS run of six chains, and map it with VOTCA's csg_map.

Run it in this folder, with tests/ on PYTHONPATH. The stored files are from VOTCA 2022.1.
"""

import subprocess

from trajectory_runs import BOXES, molecules, simulate, write_trr

setup = molecules(length=5).replace(BOXES["triclinic"], BOXES["shifted"])
setup = setup.replace("* * 10", "* * 0.001").replace("coeff 1 100", "coeff 1 0.01")
x, v, boxes = simulate("units metal\n" + setup, frames=16)
write_trr("atoms.trr", (x[:, :30], v[:, :30], boxes), range(16))
for output in ("beads.trr --vel", "beads.dump --vel", "beads.gro --nframes 1"):
    command = f"csg_map --top topology.xml --cg mapping.xml --trj atoms.trr --out {output}"
    subprocess.run(command.split(), check=True)
