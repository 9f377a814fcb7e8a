"""A colloid model with sound and vortex memory, from the solvent's properties alone: no MD.

python examples/theory/colloids.py
pygld reconstruct theory.npz --memory auxiliary -o model
"""

import pygld

# Spheres of radius 3, as dense as the Lennard-Jones liquid around them, fill 2% of the volume.
kernel, target = pygld.hydrodynamic_theory(
    radius=3.0,
    mass=92.0,
    solvent_density=0.812,
    shear_viscosity=2.28,
    bulk_viscosity=1.02,
    sound_speed=5.63,
    temperature=1.0,
    density=1.8e-4,
    dt=0.05,
    tmax=5.0,
)
pygld.write_correlations(target, "theory.npz")
print(f"D from t = 20 to 40: {target.transport.diffusion(20, 40)[0]:.3g}")
