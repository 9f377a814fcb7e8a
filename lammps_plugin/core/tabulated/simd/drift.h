// The first half of a step; ../bath.cpp has the equations.
#pragma once

#include "link.h"

namespace gld::tabulated::GLD_ISA {

template <class Real>
double drift(const Motion &motion, ForceScales scales, Real *sums, Real *latest, int begin,
             int end) {
  const Motion op = motion; // a copy that the stores cannot alias
  Vec4<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    const double mass = mass_of(op, atom);
    Vec4<Real> *sum = &vec4(sums + 8 * std::size_t(row));
    Vec4<double> x, v, f;
    load_xyz(x, op.x + 3 * atom), load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    const auto memory = scales.drag * __builtin_convertvector(sum[0], Vec4<double>);
    const auto random = scales.amplitude * __builtin_convertvector(sum[1], Vec4<double>);
    sum[0] = sum[1] = Vec4<Real>{};
    const auto u = (mass * v + op.half_step * (f + memory + random)) *
                   (1 / (mass + op.half_step * scales.instant));
    const auto friction = memory - scales.instant * u;
    work += (friction + random) * (v + u);
    store_xyz(op.bath_forces + 6 * atom, friction);
    store_xyz(op.bath_forces + 6 * atom + 3, random);
    store_xyz(op.v + 3 * atom, u);
    store_xyz(op.x + 3 * atom, x + op.dt * u);
    vec4(latest + 4 * std::size_t(row)) = __builtin_convertvector(u, Vec4<Real>);
  }
  return work[0] + work[1] + work[2];
}

} // namespace gld::tabulated::GLD_ISA
