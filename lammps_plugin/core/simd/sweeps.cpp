// The loops that sweeps.h declares.
#include "triple.h"

namespace gld::GLD_ISA {
namespace {

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  const double *x = search.x, scale = 1 / search.cutoff, limit = search.cutoff * search.cutoff;
  Real *__restrict ex = links.ex, *__restrict ey = links.ey, *__restrict ez = links.ez;
  Real *__restrict fraction = links.fraction;
  int *__restrict node = links.node, *__restrict column = links.column;

  // Every candidate is written, and kept by counting it: no branch depends on a distance.
  const int start = search.first[begin];
  int n = start;
  for (int row = begin; row < end; ++row) {
    const double *own = x + 3 * std::size_t(search.row_atom[row]);
    const double x0 = own[0], y0 = own[1], z0 = own[2];
    links.begin[row] = n;
    for (int k = search.first[row], stop = search.first[row + 1]; k < stop; ++k) {
      const double *other = x + 3 * std::size_t(search.atom[k]);
      const double dx = x0 - other[0], dy = y0 - other[1], dz = z0 - other[2];
      ex[n] = Real(dx * scale);
      ey[n] = Real(dy * scale);
      ez[n] = Real(dz * scale);
      column[n] = search.column[k];
      n += dx * dx + dy * dy + dz * dz < limit;
    }
    links.end[row] = n;
  }

  const Real node_scale = search.node_scale, node_shift = search.node_shift;
  const Real last = Real(search.last_node);
#pragma GCC ivdep
  for (int k = start; k < n; ++k) {
    const Real r = root(ex[k] * ex[k] + ey[k] * ey[k] + ez[k] * ez[k]);
    const Real inverse = 1 / (r + Real(1e-30));
    const Real position = lesser(greater(r * node_scale + node_shift, Real(0)), last);
    node[k] = int(position);
    fraction[k] = position - Real(node[k]);
    ex[k] *= inverse;
    ey[k] *= inverse;
    ez[k] *= inverse;
  }

  if (!search.load) return;
  for (int row = begin; row < end; ++row) {
    Real sum = 0, sum_x = 0, sum_y = 0, sum_z = 0;
    for (int k = links.begin[row]; k < links.end[row]; ++k) {
      const Real *near = search.strength + node[k];
      const Real strength = near[0] + fraction[k] * (near[1] - near[0]);
      sum += strength;
      sum_x += strength * ex[k];
      sum_y += strength * ey[k];
      sum_z += strength * ez[k];
    }
    Real *out = search.load + 4 * std::size_t(row);
    out[0] = sum, out[1] = sum_x, out[2] = sum_y, out[3] = sum_z;
  }
}

template <class Real>
void slide(View<Real> re, View<Real> im, int blocks, const Real *cos, const Real *sin,
           const Real *kicks, int steps, int begin, int end) {
  using V = Vector<Real>;
  for (int row = begin; row < end; ++row)
    for (int block = 0; block < blocks; ++block)
      for (int lane = 0; lane < lanes; lane += width<Real>) {
        const V c = load(cos + block * lanes + lane), s = load(sin + block * lanes + lane);
        Real *a_at = re.data + row * re.stride + block * block_size + lane;
        Real *b_at = im.data + row * im.stride + block * block_size + lane;
        auto a = Triple<Real>::at(a_at), b = Triple<Real>::at(b_at);
        const auto turn = [&](V &real, V &imaginary, Real kick) {
          const V turned = (c * real + kick) - s * imaginary;
          imaginary = s * real + c * imaginary;
          real = turned;
        };
        const Real *kick = kicks + (row - begin);
        for (int step = 0; step < steps; ++step, kick += 3 * chunk_rows) {
          turn(a.x, b.x, kick[0]);
          turn(a.y, b.y, kick[chunk_rows]);
          turn(a.z, b.z, kick[2 * chunk_rows]);
        }
        a.put(a_at);
        b.put(b_at);
      }
}

template <class Real, bool Perpendicular>
void recur_with(const Recurrence<Real> &op, const Links<Real> &links, double *dots, int begin,
                int end) {
  using V = Vector<Real>;
  using T = Triple<Real>;
  const TableView<Real> table = op.spectrum;
  const View<Real> in = op.in;
  for (int lane = 0; lane < lanes; lane += width<Real>) {
    const V scale = load(op.scale + lane), shift = load(op.shift + lane);
    const V back = load(op.back + lane), gain = load(op.gain + lane);
    V with_in{}, with_out{};
    for (int row = begin; row < end; ++row) {
      const int first = links.begin[row], stop = links.end[row];
      Real *to = op.out.data + row * op.out.stride + lane;
      T out;
      if (first == stop) {
        if (!op.alone) continue;
        out.add(load(op.alone + lane), T::at(op.source, row, lane));
        out.put(to);
        continue;
      }
      const T own = T::at(in, row, lane);
      if (op.product) {
        T product;
        for (int k = first; k < stop; ++k) {
          const Link<Real> link(links, k);
          const T other = T::at(in, link.column, lane);
          product.add(link.value(table, 0, lane) * link.e.dot(other) +
                          link.value(table, 1, lane) * link.e.dot(own),
                      link.e);
          if constexpr (Perpendicular) {
            product.add(link.value(table, 2, lane), other);
            product.add(link.value(table, 3, lane), own);
          }
        }
        out.add(scale, product);
      }
      out.add(shift, own);
      out.add(back, T::at(op.previous, row, lane));
      out.add(gain, T::at(op.source, row, lane));
      out.put(to);
      if (dots) {
        with_in += out.dot(own);
        with_out += out.dot(out);
      }
    }
    for (int i = 0; dots && i < width<Real>; ++i) {
      dots[lane + i] += with_in[i];
      dots[lanes + lane + i] += with_out[i];
    }
  }
}

template <class Real>
void recur(const Recurrence<Real> &op, const Links<Real> &links, double *dots, int begin, int end) {
  (op.spectrum.perpendicular ? recur_with<Real, true> : recur_with<Real, false>)(op, links, dots,
                                                                                 begin, end);
}

// Along and across its axis, a pair's own matrix has the eigenvalues dKs -+ |Kp|.
template <class Real>
void bound(TableView<Real> table, const Links<Real> &links, double *bounds, int begin, int end) {
  using V = Vector<Real>;
  for (int lane = 0; lane < lanes; lane += width<Real>) {
    V lowest{}, highest{};
    for (int row = begin; row < end; ++row) {
      V low{}, high{};
      for (int k = links.begin[row]; k < links.end[row]; ++k) {
        const Link<Real> link(links, k);
        const V pair_across = table.perpendicular ? link.value(table, 2, lane) : V{};
        const V self_across = table.perpendicular ? link.value(table, 3, lane) : V{};
        const V pair_along = magnitude(link.value(table, 0, lane) + pair_across);
        const V self_along = link.value(table, 1, lane) + self_across;
        low += lesser(self_along - pair_along, self_across - magnitude(pair_across));
        high += greater(self_along + pair_along, self_across + magnitude(pair_across));
      }
      lowest = lesser(lowest, low);
      highest = greater(highest, high);
    }
    for (int i = 0; i < width<Real>; ++i) {
      bounds[lane + i] = lesser<double>(bounds[lane + i], lowest[i]);
      bounds[lanes + lane + i] = lesser<double>(bounds[lanes + lane + i], -highest[i]);
    }
  }
}

template <class Real>
GLD_INLINE void add_weighted(Triple<Real> &sum, const Real *weight, const Real *row, int blocks) {
  for (int block = 0; block < blocks; ++block, weight += lanes, row += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      sum.add(load(weight + lane), Triple<Real>::at(row + lane));
}

template <class Real, bool Perpendicular>
void contract_with(const Contraction<Real> &op, const Links<Real> &links, Real *forces, int begin,
                   int end) {
  using V = Vector<Real>;
  using T = Triple<Real>;
  for (int row = begin; row < end; ++row, forces += 8) {
    const int first = links.begin[row], stop = links.end[row];
    T friction, noise;
    add_weighted(friction, op.self_friction, op.history.data + row * op.history.stride,
                 op.history_blocks);
    if (first == stop) {
      add_weighted(noise, op.white_weight, op.white.data + row * op.white.stride, op.white_blocks);
    } else {
      for (const auto *term = op.own; term < op.own + op.own_count; ++term)
        add_weighted(noise, term->weight, term->in.data + row * term->in.stride, 1);
    }
    for (int k = first; k < stop; ++k) {
      const Link<Real> link(links, k);
      // The projection on the axis is the same for all lanes, so it follows the sum over them.
      const auto couple = [&](T &axial, T &isotropic, View<Real> in, int at,
                              const TableView<Real> &table, int offset, auto weighted) {
        const T own = T::at(in, row, at), other = T::at(in, link.column, at);
        axial.add(weighted(link.value(table, 0, offset)), other);
        axial.add(weighted(link.value(table, 1, offset)), own);
        if constexpr (Perpendicular) {
          isotropic.add(weighted(link.value(table, 2, offset)), other);
          isotropic.add(weighted(link.value(table, 3, offset)), own);
        }
      };
      T axial_friction, axial_noise;
      for (int block = 0; block < op.history_blocks; ++block)
        for (int lane = 0; lane < lanes; lane += width<Real>)
          couple(axial_friction, friction, op.history, block * block_size + lane, op.pair_friction,
                 block * lanes + lane, [](V value) { return value; });
      for (const auto *term = op.coupled; term < op.coupled + op.coupled_count; ++term)
        for (int lane = 0; lane < lanes; lane += width<Real>)
          couple(axial_noise, noise, term->in, lane, term->spectrum, lane,
                 [&](V value) { return value * load(term->weight + lane); });
      friction.add(link.e.dot(axial_friction), link.e);
      noise.add(link.e.dot(axial_noise), link.e);
    }
    sum_lanes(friction, forces);
    sum_lanes(noise, forces + 4);
  }
}

template <class Real>
void contract(const Contraction<Real> &op, const Links<Real> &links, Real *forces, int begin,
              int end) {
  (op.pair_friction.perpendicular ? contract_with<Real, true>
                                  : contract_with<Real, false>)(op, links, forces, begin, end);
}

template <class Real>
void synthesise(const View<Real> *in, int blocks, const Real *basis, int steps, View<Real> out,
                int begin, int end) {
  for (int row = begin; row < end; ++row)
    for (int step = 0; step < steps; step += width<Real>) {
      Triple<Real> sums[2]; // two chains hide the latency of the additions
      const Real *wave = basis + step;
      for (int block = 0; block < blocks; ++block) {
        const Real *amplitude = in[block].data + row * in[block].stride;
#pragma GCC unroll 16
        for (int lane = 0; lane < lanes; ++lane, wave += steps) {
          const Vector<Real> value = load(wave);
          sums[lane % 2].x += value * amplitude[lane];
          sums[lane % 2].y += value * amplitude[lanes + lane];
          sums[lane % 2].z += value * amplitude[2 * lanes + lane];
        }
      }
      Real *to = out.data + row * out.stride + step;
      store(to, sums[0].x + sums[1].x);
      store(to + steps, sums[0].y + sums[1].y);
      store(to + 2 * steps, sums[0].z + sums[1].z);
    }
}

template <class Real>
constexpr Sweeps<Real> table{white_noise, find_links<Real>, slide<Real>,     recur<Real>,
                             bound<Real>, contract<Real>,   synthesise<Real>};

} // namespace

#define GLD_QUOTE(word) #word
#define GLD_NAME(word) GLD_QUOTE(word)
extern const InstructionSet sweeps{GLD_NAME(GLD_ISA), table<float>, table<double>};

} // namespace gld::GLD_ISA
