// The loops that ../simd_kernels.h declares, for one instruction set.
#include "force_sums.h"
#include "spectral.h"

namespace gld::tabulated::GLD_ISA {

template <class Real>
void measure_coordination(const Links<Real> &links, const Real *strength, Real *coordination,
                          int begin, int end) {
  for (int row = begin; row < end; ++row) vec4(coordination + 4 * std::size_t(row)) = Vec4<Real>{};
  for (int k = links.begin[begin], stop = links.end[end - 1]; k < stop; ++k) {
    const Real *near = strength + links.node[k];
    vec4(coordination + 4 * std::size_t(links.row[k])) +=
        (near[0] + links.fraction[k] * (near[1] - near[0])) *
        Vec4<Real>{1, links.ex[k], links.ey[k], links.ez[k]};
  }
}

// The first half of a step; ../bath.cpp has the equations.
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

template <class Real>
constexpr SimdKernels<Real> kernels{
    common_kernels<Real>, measure_coordination<Real>, slide<Real>,          apply_recurrence<Real>,
    bound<Real>,          sum_forces<Real>,           transform_back<Real>, drift<Real>};

} // namespace gld::tabulated::GLD_ISA

GLD_EXPORT_KERNELS(gld::tabulated::SimdKernels<float>, tabulated::GLD_ISA::kernels<float>)
GLD_EXPORT_KERNELS(gld::tabulated::SimdKernels<double>, tabulated::GLD_ISA::kernels<double>)
