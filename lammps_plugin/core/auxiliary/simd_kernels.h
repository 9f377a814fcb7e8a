// The inner loops of the auxiliary model, and their arguments.
//
// Modes are the innermost index, padded with zeros to `stride`, a whole number of hardware vectors.
// A particle's modes are [x, y, z][stride]. Velocities and forces are [row][x, y, z, a gap].
// `modes` always points at those of the chunk's first row.
#pragma once

#include "core/common/simd_kernels.h"

namespace gld::auxiliary {

// The coupling G. The table of a link from i to j holds what acts on the modes of i: c of the pair
// (j, i) and d of the pair (i, j). So one link serves both G^T and G, which are exact transposes.
template <class Real> struct CouplingView {
  int stride;
  const int *species; // [row]: its index in `self`
  const Real *self;   // g, [species][stride]
  // [node][stride / width][c, d][par - perp, perp][value, rise to the next node][width], for
  // vectors of `width` modes. Without `with_d`, d is left out.
  const Real *pair;
  bool with_d;
};

// One step of the modes; see bath.cpp and Relaxation::Step.
template <class Real> struct ModeStep {
  int modes, stride, rank;
  const Real *change; // [column][stride]
  const Real *noise;  // [column][stride]
  Real dt, amplitude; // amplitude = sqrt(kT)
};

template <class Real> struct SimdKernels : CommonKernels<Real> {
  int width; // of a hardware vector
  // modes = G^T velocities
  void (*project)(const CouplingView<Real> &, const Links<Real> &, const Real *velocities,
                  Real *modes, int begin, int end);
  // Advances z, and takes `modes` from G^T V to y. `white` is [column][x, y, z][chunk_rows].
  void (*relax)(const ModeStep<Real> &, const float *white, Real *z, Real *modes, int count);
  // forces += G modes, for the rows of the chunk and for their neighbours.
  void (*exert)(const CouplingView<Real> &, const Links<Real> &, const Real *modes, Real *forces,
                int begin, int end);
  // Reads and zeroes `forces`, which times `scale` are the bath's force Fb. Moves x and sets v to
  // u. Returns the sum of Fb (V + u).
  double (*drift)(const Motion &, double scale, Real *forces, int begin, int end);
};

} // namespace gld::auxiliary
