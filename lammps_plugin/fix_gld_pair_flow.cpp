// The flow that a bath follows if it conserves momentum, and the stress of such a bath or of bonds.
#include "fix_gld_pair.h"

#include "domain.h"

using namespace LAMMPS_NS;

// Under "fix deform ... remap v", the image of an atom at the distance h n is faster by (dh/dt) n.
// So the box sets up a flow with the gradient (dh/dt) h^-1. Both matrices are upper triangular, and
// LAMMPS stores them as xx yy zz yz xz xy.
std::array<double, 9> FixGLDPair::flow_gradient() const {
  const double *rate = domain->h_rate, *inverse = domain->h_inv;
  const double xy = rate[0] * inverse[5] + rate[5] * inverse[1];
  const double xz = rate[0] * inverse[4] + rate[5] * inverse[3] + rate[4] * inverse[2];
  const double yz = rate[1] * inverse[3] + rate[3] * inverse[2];
  return {rate[0] * inverse[0], xy, xz, 0, rate[1] * inverse[1], yz, 0, 0, rate[2] * inverse[2]};
}

// The virial stays until the next step, so a new run starts with that of the last one's end.
void FixGLDPair::sum_virial() {
  std::fill_n(virial, 6, 0.0);
  for (int i = 0; i < atom->nlocal; ++i)
    for (int k = 0; k < 6; ++k) virial[k] += cvatom[i][k];
  has_virial = true;
}

void FixGLDPair::clear_virial() {
  if (!std::exchange(has_virial, false)) return;
  std::fill_n(virial, 6, 0.0);
  for (int i = 0; i < atom->nlocal; ++i) std::fill_n(cvatom[i], virial_size, 0.0);
}

// The bath has no part in a minimisation.
void FixGLDPair::min_setup(int) { clear_virial(); }
