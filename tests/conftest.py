import os
import sys
from pathlib import Path

# lmp, mpiexec and pygld of this interpreter's environment, also when it is not activated.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
os.environ.setdefault("OMP_NUM_THREADS", "1")
