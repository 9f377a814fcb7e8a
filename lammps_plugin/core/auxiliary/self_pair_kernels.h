// The inner loops of self_pair.cpp, and their arguments. simd_kernels.h gives the arrays' layout.
#pragma once

#include "core/common/simd_kernels.h"

namespace gld::auxiliary {

// The coupling G. The table of a link from i to j holds what acts on the modes of i: c of the pair
// (j, i) and d of the pair (i, j). So one link serves both G^T and G, which are exact transposes.
template <class Real> struct SelfPairView {
  int stride, row_stride; // from one component of the modes to the next, and from row to row
  const int *species;     // [row]: its index in `self`
  const Real *self;       // g, [species][stride]
  // [node][stride / width][c, d][par - perp, perp][value, rise to the next node][width], for
  // vectors of `width` modes. Without `with_d`, d is left out. If the modes fill only half a
  // vector, it is [node][par - perp, perp][value, rise][c, d][stride].
  const Real *pair;
  bool with_d;
};

template <class Real> struct SelfPairKernels {
  int width; // of a hardware vector
  void (*project)(const SelfPairView<Real> &, const Links<Real> &, const Real *velocities,
                  Real *modes, int begin, int end);
  void (*exert)(const SelfPairView<Real> &, const Links<Real> &, const Real *modes, Real *forces,
                int begin, int end);
  const SelfPairKernels *side_by_side = nullptr; // with c and d in the two halves of a vector
};

} // namespace gld::auxiliary
