// The inner loops of channels.cpp, and their arguments. simd_kernels.h gives the arrays' layout.
#pragma once

#include "simd_kernels.h"

namespace gld::auxiliary {

// The orthonormal components of a mode. Two dimensions have the first five.
enum Component {
  drag_x,
  drag_y,
  shear_xy,
  shear_xx_yy,
  bulk,
  drag_z,
  shear_xz,
  shear_yz,
  shear_zz
};

template <class Real> struct ChannelsView {
  int stride, row_stride; // from one component of the modes to the next, and from row to row
  int components;
  const int *species;  // [row]: its index in `weights`
  const Real *weights; // [species][component][stride]
  const Real *shapes;  // [node][phi, psi, r, a gap][value, rise to the next node]
};

template <class Real> struct ChannelsKernels {
  void (*project)(const ChannelsView<Real> &, const Links<Real> &, const Transfer &,
                  const Real *velocities, Real *modes, int begin, int end);
  void (*exert)(const ChannelsView<Real> &, const Links<Real> &, const Transfer &,
                const Real *modes, Real *forces, int begin, int end);
};

} // namespace gld::auxiliary
