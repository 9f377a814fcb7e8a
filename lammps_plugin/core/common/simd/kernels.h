// The loops that ../simd_kernels.h declares, for a model's simd/kernels.cpp to build on.
#pragma once

#include "links.h"

namespace gld::GLD_ISA {

WhiteNoise white_noise;

GLD_INLINE double mass_of(const Motion &motion, std::size_t atom) {
  return motion.mass[motion.mass_index ? motion.mass_index[atom] : atom];
}

inline double kick(const Motion &motion, int begin, int end) {
  const Motion op = motion; // a copy that the stores cannot alias
  Vec4<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    Vec4<double> v, f, friction, random;
    load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    load_xyz(friction, op.bath_forces + 6 * atom), load_xyz(random, op.bath_forces + 6 * atom + 3);
    const auto gain = op.half_step / mass_of(op, atom) * (f + friction + random);
    work += (friction + random) * gain;
    store_xyz(op.v + 3 * atom, v + gain);
  }
  return work[0] + work[1] + work[2];
}

template <class Real>
constexpr CommonKernels<Real> common_kernels{white_noise, find_links<Real>, kick};

} // namespace gld::GLD_ISA

// Makes a model's struct of loops known to kernels_for().
#define GLD_EXPORT_KERNELS(Kernels, value)                                                         \
  template <> const Kernels &gld::compiled_kernels<Kernels, gld::InstructionSet::GLD_ISA>() {      \
    return value;                                                                                  \
  }
