// The inner loops of the auxiliary model that are the same for every coupling, and their arguments.
//
// Modes are the innermost index, padded with zeros to `stride`, a whole number of hardware vectors.
// A particle's modes are [component][stride]. Velocities and forces are [row][x, y, z, a gap].
// `modes` always points at those of the chunk's first row.
#pragma once

#include "core/common/simd_kernels.h"

namespace gld::auxiliary {

// One step of the modes; see bath.h and Relaxation::Step.
template <class Real> struct ModeStep {
  int modes, components, stride, rank;
  const Real *change; // [column][stride]
  const Real *noise;  // [column][stride]
  Real dt, root_kT;
};

// What a coupling that conserves momentum takes from the host, and gives it, beyond V and forces.
struct Transfer {
  const double *flow = nullptr; // as in Particles; V is then relative to this flow
  double *virial = nullptr;     // as in Particles
  const int *row_atom = nullptr;
  double force_unit = 1;     // G z times this is a force of the host
  const double *x = nullptr; // as in Particles
};

template <class Real> struct SimdKernels : CommonKernels<Real> {
  int width; // of a hardware vector
  // Advances z, and takes `modes` from G^T V to y. `white` is [column][component][chunk_rows].
  void (*relax)(const ModeStep<Real> &, const float *white, Real *z, Real *modes, int count);
  // Reads and zeroes `forces`, which times `scale` are the bath's force Fb. Moves x and sets v to
  // u. Returns the sum of Fb (V + u).
  double (*drift)(const Motion &, double scale, Real *forces, int begin, int end);
};

} // namespace gld::auxiliary
