// The loops that ../simd_kernels.h declares, for one instruction set.
#include "coupling.h"

namespace gld::auxiliary::GLD_ISA {

// y - z for N vectors of modes from `first` on. Forming this small difference, and not y itself,
// keeps the rates of slow modes accurate in single precision.
template <class Real, int N>
void relax_strip(const ModeStep<Real> op, const float *white, const Real *z, Real *difference,
                 int first, int count) {
  const int stride = op.stride;
  for (int row = 0; row < count; ++row, z += 3 * stride, difference += 3 * stride) {
    Vec3<Real> sum[N];
    const auto add_column = [&](const Real *column, Real x, Real y, Real w) {
      for (int n = 0; n < N; ++n)
        sum[n].add(load(column + first + n * width<Real>),
                   {broadcast(x), broadcast(y), broadcast(w)});
    };
    for (int j = 0; j < op.rank; ++j) {
      const float *xi = white + j * 3 * chunk_rows + row;
      add_column(op.noise + j * stride, xi[0], xi[chunk_rows], xi[2 * chunk_rows]);
    }
    for (int n = 0; n < N; ++n) sum[n] = sum[n].times(broadcast(op.amplitude));
    for (int j = 0; j < op.modes; ++j)
      add_column(op.change + j * stride, z[j], z[stride + j], z[2 * stride + j]);
    for (int n = 0; n < N; ++n) sum[n].put(difference + first + n * width<Real>, stride);
  }
}

template <class Real>
void relax(const ModeStep<Real> &op, const float *white, Real *z, Real *modes, int count) {
  const int size = count * 3 * op.stride;
  const Real dt = op.dt;
  for (int i = 0; i < size; i += width<Real>) store(z + i, load(z + i) - dt * load(modes + i));
  for (int first = 0; first < op.stride; first += 2 * width<Real>)
    (first + width<Real> < op.stride ? relax_strip<Real, 2>
                                     : relax_strip<Real, 1>)(op, white, z, modes, first, count);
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
constexpr SimdKernels<Real> kernels{common_kernels<Real>, width<Real>, project<Real>,
                                    relax<Real>,          exert<Real>, drift<Real>};

} // namespace gld::auxiliary::GLD_ISA

GLD_EXPORT_KERNELS(gld::auxiliary::SimdKernels<float>, auxiliary::GLD_ISA::kernels<float>)
GLD_EXPORT_KERNELS(gld::auxiliary::SimdKernels<double>, auxiliary::GLD_ISA::kernels<double>)
