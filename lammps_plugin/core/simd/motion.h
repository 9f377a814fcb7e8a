// The two halves of the integrator.
#pragma once

#include "triple.h"

namespace gld::GLD_ISA {

template <class Real> double drift(const Motion &p, Real *sums, Real *latest, int begin, int end) {
  const Motion op = p; // a copy that the stores cannot alias
  Quad<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    const double mass = op.mass[op.type ? op.type[atom] : atom];
    Quad<Real> *sum = &quad(sums + 8 * std::size_t(row));
    Quad<double> x, v, f;
    load_xyz(x, op.x + 3 * atom), load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    const auto memory = op.drag * __builtin_convertvector(sum[0], Quad<double>);
    const auto random = op.amplitude * __builtin_convertvector(sum[1], Quad<double>);
    sum[0] = sum[1] = Quad<Real>{};
    const auto u = (mass * v + op.half_step * (f + memory + random)) *
                   (1 / (mass + op.half_step * op.instant));
    const auto friction = memory - op.instant * u;
    work += (friction + random) * (v + u);
    store_xyz(op.bath_forces + 6 * atom, friction);
    store_xyz(op.bath_forces + 6 * atom + 3, random);
    store_xyz(op.v + 3 * atom, u);
    store_xyz(op.x + 3 * atom, x + op.dt * u);
    quad(latest + 4 * std::size_t(row)) = __builtin_convertvector(u, Quad<Real>);
  }
  return work[0] + work[1] + work[2];
}

inline double kick(const Motion &p, int begin, int end) {
  const Motion op = p;
  Quad<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    Quad<double> v, f, friction, random;
    load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    load_xyz(friction, op.bath_forces + 6 * atom), load_xyz(random, op.bath_forces + 6 * atom + 3);
    const auto gain =
        op.half_step / op.mass[op.type ? op.type[atom] : atom] * (f + friction + random);
    work += (friction + random) * gain;
    store_xyz(op.v + 3 * atom, v + gain);
  }
  return work[0] + work[1] + work[2];
}

} // namespace gld::GLD_ISA
