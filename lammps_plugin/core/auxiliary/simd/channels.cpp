// The products with G^T and G of ../channels.cpp, for one instruction set. The sweeps over a
// particle's neighbours take one hardware vector of links at a time, and do not depend on the
// number of modes.
#include "../channels_kernels.h"
#include "core/common/simd/lanes.h"

namespace gld::auxiliary::GLD_ISA {

using namespace gld::GLD_ISA;

// The links from `first` on, one in each lane. Lanes beyond the row's last link repeat it, with no
// weight.
template <class Real> struct LinkPack {
  using V = Vector<Real>;
  int node[width<Real>], column[width<Real>];
  V fraction;
  Vec3<Real> e; // from the particle to its neighbour
  V shape[4];   // phi and psi e

  GLD_INLINE LinkPack(const ChannelsView<Real> &g, const Links<Real> &links, int first, int stop) {
    Real lane_numbers[width<Real>];
    for (int lane = 0; lane < width<Real>; ++lane) lane_numbers[lane] = Real(lane);
    if (first + width<Real> <= stop) {
      __builtin_memcpy(node, links.node + first, sizeof node);
      __builtin_memcpy(column, links.column + first, sizeof column);
    } else {
      for (int lane = 0; lane < width<Real>; ++lane) {
        const int link = lesser(first + lane, stop - 1);
        node[lane] = links.node[link], column[lane] = links.column[link];
      }
    }
    const auto used = load(lane_numbers) < Real(stop - first);
    const auto take = [&](const Real *values) { return used ? load(values + first) : V{}; };
    fraction = take(links.fraction);
    e = {-take(links.ex), -take(links.ey), -take(links.ez)};
    V table[4];
    gather_lanes(g.shapes, 8, node, table);
    const V phi = table[0] + fraction * table[1], psi = table[2] + fraction * table[3];
    shape[0] = used ? phi : V{}, shape[1] = psi * e.x, shape[2] = psi * e.y, shape[3] = psi * e.z;
  }

  // From the particle to its neighbour.
  GLD_INLINE Vec3<Real> separation(const ChannelsView<Real> &g) const {
    V table[4];
    gather_lanes(g.shapes + 4, 8, node, table);
    return e.times(table[0] + fraction * table[1]);
  }
};

// What makes the components of a symmetric tensor orthonormal.
template <class Real> struct Norms {
  Real half, sixth, trace;
  explicit Norms(int components)
      : half(root(Real(0.5))), sixth(root(Real(1) / 6)),
        trace(components > drag_z ? root(Real(1) / 3) : half) {}
};

template <class Real, bool Flowing>
void project_rows(const ChannelsView<Real> g, const Links<Real> links, const double *gradient,
                  const Real *velocities, Real *modes, int begin, int end) {
  const Norms<Real> norm(g.components);
  Vec3<Real> flow[3];
  for (int d = 0; Flowing && d < 3; ++d)
    flow[d] = {broadcast(Real(gradient[3 * d])), broadcast(Real(gradient[3 * d + 1])),
               broadcast(Real(gradient[3 * d + 2]))};

  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    const Real *v_i = velocities + 4 * std::size_t(row);
    Vec3<Real> s, x, y, z; // x.y is the sum of psi e_x dv_y
    for (int k = links.begin[row], stop = links.end[row]; k < stop; k += width<Real>) {
      const LinkPack<Real> pack(g, links, k, stop);
      Vector<Real> v_j[4];
      gather_lanes(velocities, 4, pack.column, v_j);
      Vec3<Real> dv{v_j[0] - v_i[0], v_j[1] - v_i[1], v_j[2] - v_i[2]};
      if constexpr (Flowing) {
        const Vec3<Real> r = pack.separation(g);
        dv.x += flow[0].dot(r), dv.y += flow[1].dot(r), dv.z += flow[2].dot(r);
      }
      s.add(pack.shape[0], dv);
      x.add(pack.shape[1], dv), y.add(pack.shape[2], dv), z.add(pack.shape[3], dv);
    }

    Vec4<Real> input[3];
    sum_lanes<Real>(s.x, s.y, norm.half * (x.y + y.x), norm.half * (x.x - y.y), input[0]);
    sum_lanes<Real>(norm.trace * (x.x + y.y + z.z), s.z, norm.half * (x.z + z.x),
                    norm.half * (y.z + z.y), input[1]);
    sum_lanes<Real>(norm.sixth * (x.x + y.y - 2 * z.z), Vector<Real>{}, Vector<Real>{},
                    Vector<Real>{}, input[2]);
    const Real *weights = g.weights + g.species[row] * g.components * g.stride;
    for (int first = 0; first < g.stride; first += width<Real>)
#pragma GCC unroll 9
      for (int c = 0; c <= shear_zz; ++c)
        if (const int at = c * g.stride + first; c < g.components)
          store(modes + at, load(weights + at) * input[c / 4][c % 4]);
  }
}

template <class Real, bool WithVirial>
void exert_rows(const ChannelsView<Real> g, const Links<Real> links, const Transfer transfer,
                const Real *modes, Real *forces, int begin, int end) {
  using V = Vector<Real>;
  const Norms<Real> norm(g.components);
  for (int row = begin; row < end; ++row, modes += g.row_stride) {
    const Real *weights = g.weights + g.species[row] * g.components * g.stride;
    V weighted[shear_zz + 1] = {};
    for (int first = 0; first < g.stride; first += width<Real>)
#pragma GCC unroll 9
      for (int c = 0; c <= shear_zz; ++c)
        if (const int at = c * g.stride + first; c < g.components)
          weighted[c] += load(weights + at) * load(modes + at);

    // The vector w, and the symmetric tensor S.
    const V mean = norm.trace * weighted[bulk], axial = norm.sixth * weighted[shear_zz];
    const V planar = norm.half * weighted[shear_xx_yy];
    Vec4<Real> w, diagonal, mixed;
    sum_lanes<Real>(weighted[drag_x], weighted[drag_y], weighted[drag_z], V{}, w);
    sum_lanes<Real>(mean + axial + planar, mean + axial - planar, mean - 2 * axial, V{}, diagonal);
    sum_lanes<Real>(weighted[shear_xy], weighted[shear_xz], weighted[shear_yz], V{}, mixed);
    mixed *= norm.half;

    Vec3<Real> total, virial[3];
    for (int k = links.begin[row], stop = links.end[row]; k < stop; k += width<Real>) {
      const LinkPack<Real> pack(g, links, k, stop);
      const auto &[phi, x, y, z] = pack.shape;
      const Vec3<Real> f_j{w[0] * phi + diagonal[0] * x + mixed[0] * y + mixed[1] * z,
                           w[1] * phi + mixed[0] * x + diagonal[1] * y + mixed[2] * z,
                           w[2] * phi + mixed[1] * x + mixed[2] * y + diagonal[2] * z};
      scatter_add_lanes(f_j, pack.column, forces);
      total.x -= f_j.x, total.y -= f_j.y, total.z -= f_j.z;
      if constexpr (WithVirial) {
        const Vec3<Real> r = pack.separation(g);
        virial[0].add(f_j.x, r), virial[1].add(f_j.y, r), virial[2].add(f_j.z, r);
      }
    }
    add_lanes(total, forces + 4 * std::size_t(row));

    if constexpr (WithVirial) {
      const auto &[x, y, z] = virial;
      Vec4<Real> sums[3];
      sum_lanes<Real>(x.x, y.y, z.z, V{}, sums[0]);
      sum_lanes<Real>(x.y, x.z, y.z, V{}, sums[1]);
      sum_lanes<Real>(y.x, z.x, z.y, V{}, sums[2]);
      double *out = transfer.virial + 9 * std::size_t(transfer.row_atom[row]);
      for (int i = 0; i < 9; ++i) out[i] = transfer.force_unit * sums[i / 3][i % 3];
    }
  }
}

template <class Real>
void project_channels(const ChannelsView<Real> &g, const Links<Real> &links,
                      const Transfer &transfer, const Real *velocities, Real *modes, int begin,
                      int end) {
  const auto rows = transfer.flow ? project_rows<Real, true> : project_rows<Real, false>;
  rows(g, links, transfer.flow, velocities, modes, begin, end);
}

template <class Real>
void exert_channels(const ChannelsView<Real> &g, const Links<Real> &links, const Transfer &transfer,
                    const Real *modes, Real *forces, int begin, int end) {
  const auto rows = transfer.virial ? exert_rows<Real, true> : exert_rows<Real, false>;
  rows(g, links, transfer, modes, forces, begin, end);
}

template <class Real>
constexpr ChannelsKernels<Real> channels{project_channels<Real>, exert_channels<Real>};

} // namespace gld::auxiliary::GLD_ISA

GLD_EXPORT_KERNELS(gld::auxiliary::ChannelsKernels<float>, auxiliary::GLD_ISA::channels<float>)
GLD_EXPORT_KERNELS(gld::auxiliary::ChannelsKernels<double>, auxiliary::GLD_ISA::channels<double>)
