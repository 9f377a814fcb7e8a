// The loops that ../simd_kernels.h declares, for one instruction set.
#include "../simd_kernels.h"

#include "core/common/simd/kernels.h"

namespace gld::auxiliary::GLD_ISA {

using namespace gld::GLD_ISA;

// y - z for C components and N vectors of modes from `first` on. Forming this small difference, and
// not y itself, keeps the rates of slow modes accurate in single precision.
template <class Real, int C, int N>
void relax_strip(const ModeStep<Real> op, const float *white, const Real *z, Real *difference,
                 int first, int count) {
  const int stride = op.stride, row_size = op.components * stride;
  difference += first;
  for (int row = 0; row < count; ++row, z += row_size, difference += row_size) {
    Vector<Real> sum[C][N] = {};
    const auto add_column = [&](const Real *column, const auto *factors, int apart) {
      for (int c = 0; c < C; ++c)
        for (int n = 0; n < N; ++n)
          sum[c][n] += load(column + first + n * width<Real>) * broadcast<Real>(factors[c * apart]);
    };
    for (int j = 0; j < op.rank; ++j)
      add_column(op.noise + j * stride, white + j * op.components * chunk_rows + row, chunk_rows);
    for (int c = 0; c < C; ++c)
      for (int n = 0; n < N; ++n) sum[c][n] *= op.root_kT;
    for (int j = 0; j < op.modes; ++j) add_column(op.change + j * stride, z + j, stride);
    for (int c = 0; c < C; ++c)
      for (int n = 0; n < N; ++n) store(difference + c * stride + n * width<Real>, sum[c][n]);
  }
}

// The modes go in strips of two vectors, and one more if their number is odd.
template <class Real, int C>
void relax_components(const ModeStep<Real> &op, const float *white, const Real *z, Real *difference,
                      int component, int count) {
  const int offset = component * op.stride;
  for (int first = 0; first < op.stride; first += 2 * width<Real>) {
    const auto two = relax_strip<Real, C, 2>, one = relax_strip<Real, C, 1>;
    const auto strip = first + width<Real> < op.stride ? two : one;
    strip(op, white + component * chunk_rows, z + offset, difference + offset, first, count);
  }
}

template <class Real>
void relax(const ModeStep<Real> &op, const float *white, Real *z, Real *modes, int count) {
  const int size = count * op.components * op.stride;
  const Real dt = op.dt;
#pragma GCC unroll 4
  for (int i = 0; i < size; i += width<Real>) store(z + i, load(z + i) - dt * load(modes + i));
  int c = 0;
  for (; c + 3 <= op.components; c += 3) relax_components<Real, 3>(op, white, z, modes, c, count);
  for (; c < op.components; ++c) relax_components<Real, 1>(op, white, z, modes, c, count);
#pragma GCC unroll 4
  for (int i = 0; i < size; i += width<Real>) {
    const auto old = load(z + i), difference = load(modes + i);
    store(modes + i, old + difference);
    store(z + i, old + 2 * difference);
  }
}

template <class Real>
double drift(const Motion &motion, double scale, Real *forces, int begin, int end) {
  const Motion op = motion; // a copy that the stores cannot alias
  Vec4<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    Vec4<double> x, v, f;
    load_xyz(x, op.x + 3 * atom), load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    Vec4<Real> &force = vec4(forces + 4 * std::size_t(row));
    const auto bath = scale * __builtin_convertvector(force, Vec4<double>);
    force = Vec4<Real>{};
    const auto u = v + op.half_step / mass_of(op, atom) * (f + bath);
    work += bath * (v + u);
    store_xyz(op.bath_forces + 6 * atom, bath);
    store_xyz(op.v + 3 * atom, u);
    store_xyz(op.x + 3 * atom, x + op.dt * u);
  }
  return work[0] + work[1] + work[2];
}

template <class Real>
constexpr SimdKernels<Real> kernels{common_kernels<Real>, width<Real>, relax<Real>, drift<Real>};

} // namespace gld::auxiliary::GLD_ISA

GLD_EXPORT_KERNELS(gld::auxiliary::SimdKernels<float>, auxiliary::GLD_ISA::kernels<float>)
GLD_EXPORT_KERNELS(gld::auxiliary::SimdKernels<double>, auxiliary::GLD_ISA::kernels<double>)
