// The products with G^T and G of ../self_pair.cpp, for one instruction set. A particle i keeps N
// vectors of its modes in registers while it goes through its neighbours j.
#include "../self_pair_kernels.h"
#include "core/common/simd/vector.h"

namespace gld::auxiliary::GLD_ISA {

using namespace gld::GLD_ISA;

template <class Real> GLD_INLINE Vec3<Real> broadcast_xyz(const Real *xyz) {
  return {broadcast(xyz[0]), broadcast(xyz[1]), broadcast(xyz[2])};
}

// A link's axis, and its table values for the modes from `first` on.
template <class Real, bool WithD> struct Link {
  static constexpr int per_mode = WithD ? 8 : 4;
  enum Column { c_excess, c_perp, d_excess, d_perp }; // excess = par - perp
  Vec3<Real> e;
  Vector<Real> fraction;
  const Real *table;

  GLD_INLINE Link(const SelfPairView<Real> &g, const Links<Real> &links, int k, int first)
      : e{broadcast(links.ex[k]), broadcast(links.ey[k]), broadcast(links.ez[k])},
        fraction(broadcast(links.fraction[k])),
        table(g.pair + (std::size_t(links.node[k]) * g.stride + first) * per_mode) {}

  GLD_INLINE Vector<Real> value(Column column, int vector) const {
    const Real *at = table + (vector * per_mode + 2 * column) * width<Real>;
    return load(at) + fraction * load(at + width<Real>);
  }
};

template <class Real, bool WithD, int N>
void project_strip(const SelfPairView<Real> g, const Links<Real> links, const Real *velocities,
                   Real *modes, int first, int begin, int end) {
  using V = Vector<Real>;
  using L = Link<Real, WithD>;
  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    const Real *v_i = velocities + 4 * std::size_t(row);
    Vec3<Real> sum[N];
    V isotropic[N]; // g + sum of d_perp, which multiplies v_i
    for (int n = 0; n < N; ++n)
      isotropic[n] = load(g.self + g.species[row] * g.stride + first + n * width<Real>);
    for (int k = links.begin[row]; k < links.end[row]; ++k) {
      const L link(g, links, k, first);
      const auto v_j = broadcast_xyz(velocities + 4 * std::size_t(links.column[k]));
      const V v_j_along = link.e.dot(v_j), v_i_along = link.e.dot(broadcast_xyz(v_i));
      for (int n = 0; n < N; ++n) {
        V along = link.value(L::c_excess, n) * v_j_along;
        if constexpr (WithD) {
          along += link.value(L::d_excess, n) * v_i_along;
          isotropic[n] += link.value(L::d_perp, n);
        }
        sum[n].add(link.value(L::c_perp, n), v_j);
        sum[n].add(along, link.e);
      }
    }
    for (int n = 0; n < N; ++n) {
      sum[n].add(isotropic[n], broadcast_xyz(v_i));
      sum[n].put(modes + first + n * width<Real>, g.stride);
    }
  }
}

template <class Real, bool WithD, int N>
void exert_strip(const SelfPairView<Real> g, const Links<Real> links, const Real *modes,
                 Real *forces, int first, int begin, int end) {
  using V = Vector<Real>;
  using L = Link<Real, WithD>;
  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    Vec3<Real> y[N], f_i;
    V isotropic[N];
    for (int n = 0; n < N; ++n) {
      y[n] = Vec3<Real>::at(modes + first + n * width<Real>, g.stride);
      isotropic[n] = load(g.self + g.species[row] * g.stride + first + n * width<Real>);
    }
    for (int k = links.begin[row], stop = links.end[row]; k < stop; ++k) {
      const L link(g, links, k, first);
      Vec3<Real> f_j;
      V f_j_along{}, f_i_along{};
      for (int n = 0; n < N; ++n) {
        const V along = link.e.dot(y[n]), c = link.value(L::c_excess, n) * along;
        f_j_along = n ? f_j_along + c : c;
        n ? f_j.add(link.value(L::c_perp, n), y[n])
          : void(f_j = y[n].times(link.value(L::c_perp, n)));
        if constexpr (WithD) {
          const V d = link.value(L::d_excess, n) * along;
          f_i_along = n ? f_i_along + d : d;
          isotropic[n] += link.value(L::d_perp, n);
        }
      }
      f_j.add(f_j_along, link.e);
      if constexpr (WithD) f_i.add(f_i_along, link.e);
      add_lanes(f_j, forces + 4 * std::size_t(links.column[k]));
    }
    for (int n = 0; n < N; ++n) f_i.add(isotropic[n], y[n]);
    add_lanes(f_i, forces + 4 * std::size_t(row));
  }
}

// The modes go in strips of two vectors, and one more if their number is odd.
template <class Real>
void project(const SelfPairView<Real> &g, const Links<Real> &links, const Real *velocities,
             Real *modes, int begin, int end) {
  for (int first = 0; first < g.stride; first += 2 * width<Real>) {
    const auto two = g.with_d ? project_strip<Real, true, 2> : project_strip<Real, false, 2>;
    const auto one = g.with_d ? project_strip<Real, true, 1> : project_strip<Real, false, 1>;
    (first + width<Real> < g.stride ? two : one)(g, links, velocities, modes, first, begin, end);
  }
}

template <class Real>
void exert(const SelfPairView<Real> &g, const Links<Real> &links, const Real *modes, Real *forces,
           int begin, int end) {
  for (int first = 0; first < g.stride; first += 2 * width<Real>) {
    const auto two = g.with_d ? exert_strip<Real, true, 2> : exert_strip<Real, false, 2>;
    const auto one = g.with_d ? exert_strip<Real, true, 1> : exert_strip<Real, false, 1>;
    (first + width<Real> < g.stride ? two : one)(g, links, modes, forces, first, begin, end);
  }
}

template <class Real>
constexpr SelfPairKernels<Real> self_pair{width<Real>, project<Real>, exert<Real>};

#ifdef __AVX512F__

// Eight modes fill half a vector. The lower half then works on c, and the upper half on d, as if d
// were the c of a neighbour that is the particle itself.
using Half = Vector<float, 32>;
using BothLink = Link<float, false>;
constexpr int half = 8;

GLD_INLINE Half half_of(Vector<float> v, bool upper) {
  return upper ? _mm512_maskz_extractf32x8_ps(0xff, v, 1)
               : _mm512_maskz_extractf32x8_ps(0xff, v, 0);
}

void project_both(const SelfPairView<float> &view, const Links<float> &all, const float *velocities,
                  float *modes, int begin, int end) {
  SelfPairView<float> g = view;
  g.stride = 2 * half;
  const Links<float> links = all;
  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    const float *v_i = velocities + 4 * std::size_t(row);
    Vec3<float> sum;
    for (int k = links.begin[row]; k < links.end[row]; ++k) {
      const BothLink link(g, links, k, 0);
      const float *v_j = velocities + 4 * std::size_t(links.column[k]);
      const auto both = [&](int d) -> Vector<float> {
        return _mm512_mask_blend_ps(0x00ff, broadcast(v_i[d]), broadcast(v_j[d]));
      };
      const Vec3<float> v{both(0), both(1), both(2)};
      sum.add(link.value(BothLink::c_perp, 0), v);
      sum.add(link.value(BothLink::c_excess, 0) * link.e.dot(v), link.e);
    }
    const Half self = _mm256_loadu_ps(g.self + g.species[row] * half);
    const Vector<float> sums[] = {sum.x, sum.y, sum.z};
    for (int d = 0; d < 3; ++d)
      _mm256_storeu_ps(modes + d * half, self * v_i[d] + half_of(sums[d], 0) + half_of(sums[d], 1));
  }
}

void exert_both(const SelfPairView<float> &view, const Links<float> &all, const float *modes,
                float *forces, int begin, int end) {
  SelfPairView<float> g = view;
  g.stride = 2 * half;
  const Links<float> links = all;
  const auto twice = [](const float *from) -> Vector<float> {
    return _mm512_maskz_broadcast_f32x8(0xffff, _mm256_loadu_ps(from));
  };
  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    const Vec3<float> y{twice(modes), twice(modes + half), twice(modes + 2 * half)};
    const Vec3<float> own = y.times(twice(g.self + g.species[row] * half));
    Vector<float> on_i = sum_groups(own.x, own.y, own.z, Vector<float>{});
    for (int k = links.begin[row], stop = links.end[row]; k < stop; ++k) {
      const BothLink link(g, links, k, 0);
      Vec3<float> f = y.times(link.value(BothLink::c_perp, 0));
      f.add(link.value(BothLink::c_excess, 0) * link.e.dot(y), link.e);
      const Vector<float> sums = sum_groups(f.x, f.y, f.z, Vector<float>{});
      vec4(forces + 4 * std::size_t(links.column[k])) += fold<float, 32>(half_of(sums, 0));
      on_i += sums;
    }
    vec4(forces + 4 * std::size_t(row)) += fold<float, 32>(half_of(on_i, 1));
  }
}

constexpr SelfPairKernels<float> both{2 * half, project_both, exert_both};
template <>
constexpr SelfPairKernels<float> self_pair<float>{2 * half, project<float>, exert<float>, &both};

#endif

} // namespace gld::auxiliary::GLD_ISA

GLD_EXPORT_KERNELS(gld::auxiliary::SelfPairKernels<float>, auxiliary::GLD_ISA::self_pair<float>)
GLD_EXPORT_KERNELS(gld::auxiliary::SelfPairKernels<double>, auxiliary::GLD_ISA::self_pair<double>)
