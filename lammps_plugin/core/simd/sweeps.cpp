// The loops that sweeps.h declares.
#include "triple.h"

namespace gld::GLD_ISA {
namespace {

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  const double *x = search.x, scale = 1 / search.cutoff, limit = search.cutoff * search.cutoff;
  Real *__restrict ex = links.ex, *__restrict ey = links.ey, *__restrict ez = links.ez;
  Real *__restrict fraction = links.fraction;
  int *__restrict node = links.node, *__restrict column = links.column,
                  *__restrict rows = links.row;

  // Every candidate is written, and kept by counting it: no branch depends on a distance or on the
  // number of a row's neighbours. Until it is filled below, `node` holds that running count.
  const int start = search.first[begin], stop = search.first[end];
  int n = start;
  for (int k = start; k < stop; ++k) {
    const double *own = x + 3 * std::size_t(search.row_atom[search.row[k]]);
    const double *other = x + 3 * std::size_t(search.atom[k]);
    const double dx = own[0] - other[0], dy = own[1] - other[1], dz = own[2] - other[2];
    node[k] = n;
    ex[n] = Real(dx * scale);
    ey[n] = Real(dy * scale);
    ez[n] = Real(dz * scale);
    column[n] = search.column[k];
    rows[n] = search.row[k];
    n += dx * dx + dy * dy + dz * dz < limit;
  }
  for (int row = end - 1, after = n; row >= begin; --row) {
    links.end[row] = after;
    links.begin[row] = after = search.first[row] < stop ? node[search.first[row]] : n;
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
  for (int row = begin; row < end; ++row) quad(search.load + 4 * std::size_t(row)) = Quad<Real>{};
  for (int k = start; k < n; ++k) {
    const Real *near = search.strength + node[k];
    const Real strength = near[0] + fraction[k] * (near[1] - near[0]);
    quad(search.load + 4 * std::size_t(rows[k])) += strength * Quad<Real>{1, ex[k], ey[k], ez[k]};
  }
}

template <class Real>
void slide(const Slide<Real> &op, const Real *kicks, int steps, int begin, int end) {
  using V = Vector<Real>;
  const std::size_t per_power = std::size_t(op.blocks) * 2 * lanes;
  for (int row = begin; row < end; ++row)
    for (int block = 0; block < op.blocks; ++block)
      for (int lane = 0; lane < lanes; lane += width<Real>) {
        Real *re_at = op.re.data + row * op.re.stride + block * block_size + lane;
        Real *im_at = op.im.data + row * op.im.stride + block * block_size + lane;
        const auto old_re = Triple<Real>::at(re_at), old_im = Triple<Real>::at(im_at);
        const Real *kick = kicks + (steps - 1) * 3 * chunk_rows + (row - begin);
        const auto next_kick = [&] {
          return Triple<Real>{kick[0] - V{}, kick[chunk_rows] - V{}, kick[2 * chunk_rows] - V{}};
        };
        const Real *turn = op.turns + block * 2 * lanes + lane;
        Triple<Real> re = next_kick(), im = old_im.times(load(turn + steps * per_power));
        re.add(load(turn + steps * per_power), old_re);
        re.add(-load(turn + steps * per_power + lanes), old_im);
        im.add(load(turn + steps * per_power + lanes), old_re);
        for (int age = 1; age < steps; ++age) {
          kick -= 3 * chunk_rows;
          turn += per_power;
          const auto older = next_kick();
          re.add(load(turn), older);
          im.add(load(turn + lanes), older);
        }
        re.put(re_at);
        im.put(im_at);
      }
}

// The recurrence for a row with the links first .. stop.
template <class Real, bool Perpendicular>
GLD_INLINE Triple<Real> evaluate(const Recurrence<Real> &op, const Links<Real> &links, int row,
                                 int first, int stop, int lane) {
  using T = Triple<Real>;
  const T own = T::at(op.in, row, lane);
  T out = own.times(load(op.shift + lane));
  if (op.product) {
    T product;
    for (int k = first; k < stop; ++k) {
      const Link<Real> link(links, k);
      const T other = T::at(op.in, link.column, lane);
      product.add(link.value(op.spectrum, 0, lane) * link.e.dot(other) +
                      link.value(op.spectrum, 1, lane) * link.e.dot(own),
                  link.e);
      if constexpr (Perpendicular) {
        product.add(link.value(op.spectrum, 2, lane), other);
        product.add(link.value(op.spectrum, 3, lane), own);
      }
    }
    out.add(load(op.scale + lane), product);
  }
  if (op.previous.data) out.add(load(op.back + lane), T::at(op.previous, row, lane));
  if (op.source.data) out.add(load(op.gain + lane), T::at(op.source, row, lane));
  return out;
}

template <class Real, bool Perpendicular>
void recur_with(const Recurrence<Real> &op, const Links<Real> &links, double *dots, int begin,
                int end) {
  for (int lane = 0; lane < lanes; lane += width<Real>) {
    Vector<Real> with_in{}, with_out{};
    for (int row = begin; row < end; ++row) {
      const int first = links.begin[row], stop = links.end[row];
      if (first == stop) continue;
      const auto out = evaluate<Real, Perpendicular>(op, links, row, first, stop, lane);
      if (dots) {
        with_in += out.dot(Triple<Real>::at(op.in, row, lane));
        with_out += out.dot(out);
      }
      out.put(op.out.data + row * op.out.stride + lane);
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
    V lowest{}, highest{}, squares{};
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
      squares += greater(low * low, high * high);
    }
    for (int i = 0; i < width<Real>; ++i) {
      bounds[lane + i] = lesser<double>(bounds[lane + i], lowest[i]);
      bounds[lanes + lane + i] = lesser<double>(bounds[lanes + lane + i], -highest[i]);
      bounds[2 * lanes + lane + i] += squares[i];
    }
  }
}

template <class Real>
GLD_INLINE void add_weighted(Triple<Real> &sum, const Real *weight, const Real *row, int blocks) {
  for (int block = 0; block < blocks; ++block, weight += lanes, row += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      sum.add(load(weight + lane), Triple<Real>::at(row + lane));
}

// One kind of force on both ends of a pair, before the sum over lanes.
template <class Real, bool Perpendicular> struct PairSum {
  using V = Vector<Real>;
  V along_own{}, along_other{};
  Triple<Real> own_all, other_all; // what does not depend on the axis

  template <class Weighted>
  GLD_INLINE void add(const Link<Real> &link, const Real *own_at, const Real *other_at,
                      const TableView<Real> &table, int offset, const Weighted &weighted) {
    const auto own = Triple<Real>::at(own_at), other = Triple<Real>::at(other_at);
    const V a = weighted(link.e.dot(own)), b = weighted(link.e.dot(other));
    const V pair = link.value(table, 0, offset), self = link.value(table, 1, offset);
    along_own += pair * b + self * a;
    along_other += pair * a + self * b;
    if constexpr (Perpendicular) {
      const V pair_across = weighted(link.value(table, 2, offset));
      const V self_across = weighted(link.value(table, 3, offset));
      own_all.add(pair_across, other);
      own_all.add(self_across, own);
      other_all.add(pair_across, own);
      other_all.add(self_across, other);
    }
  }

  GLD_INLINE void finish(const Link<Real> &link, Real *own, Real *other) {
    own_all.add(along_own, link.e);
    other_all.add(along_other, link.e);
    add_lanes(own_all, own);
    add_lanes(other_all, other);
  }
};

template <class Real, bool Perpendicular>
GLD_INLINE void contract_pair(const Contraction<Real> &op, const Links<Real> &links, int k, int row,
                              Real *own_sums, Real *other_sums) {
  using V = Vector<Real>;
  const Link<Real> link(links, k);
  PairSum<Real, Perpendicular> friction, noise;
  const Real *own = op.history.data + row * op.history.stride;
  const Real *other = op.history.data + link.column * op.history.stride;
  for (int block = 0; block < op.history_blocks; ++block, own += block_size, other += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      friction.add(link, own + lane, other + lane, op.pair_friction, block * lanes + lane,
                   [](V value) { return value; });
  for (const auto *term = op.coupled; term < op.coupled + op.coupled_count; ++term)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      noise.add(link, term->in.data + row * term->in.stride + lane,
                term->in.data + link.column * term->in.stride + lane, term->spectrum, lane,
                [&](V value) { return value * load(term->weight + lane); });

  if constexpr (Perpendicular) {
    friction.finish(link, own_sums, other_sums);
    noise.finish(link, own_sums + 4, other_sums + 4);
  } else {
    Quad<Real> along;
    sum_lanes<Real>(friction.along_own, noise.along_own, friction.along_other, noise.along_other,
                    along);
    const Quad<Real> e{link.e.x[0], link.e.y[0], link.e.z[0], 0};
    quad(own_sums) += along[0] * e;
    quad(own_sums + 4) += along[1] * e;
    quad(other_sums) += along[2] * e;
    quad(other_sums + 4) += along[3] * e;
  }
}

template <class Real> GLD_INLINE void prefetch(const Contraction<Real> &op, int row) {
  const auto fetch = [&](View<Real> view, int blocks) {
    for (int i = 0; i < blocks * block_size; i += 64 / sizeof(Real))
      __builtin_prefetch(view.data + row * view.stride + i, 0, 2);
  };
  fetch(op.history, lesser(op.history_blocks, 4));
  for (int i = 0; i < lesser(op.coupled_count, 4); ++i) fetch(op.coupled[i].in, 1);
}

// The tables cost most of the memory traffic, so a pair is worked out once for both its rows where
// the caller's share of the rows holds both.
template <class Real, bool Perpendicular>
void contract_pairs(const Contraction<Real> &op, const Links<Real> &links, Real *sums, Share share,
                    int begin, int end) {
  constexpr int batch = 256;
  int chosen[batch];
  alignas(64) Real discarded[8] = {};
  for (int next = links.begin[begin], stop = links.end[end - 1]; next < stop;) {
    int count = 0;
    for (; next < stop && count < batch; ++next) {
      chosen[count] = next;
      count += (links.column[next] > links.row[next]) | (links.column[next] < share.begin);
    }
    for (int i = 0; i < count; ++i) {
      if (op.out_of_cache && i + 2 < count) prefetch(op, links.column[chosen[i + 2]]);
      const int k = chosen[i], row = links.row[k], column = links.column[k];
      const bool shared = column > row && column < share.end;
      contract_pair<Real, Perpendicular>(op, links, k, row, sums + 8 * std::size_t(row),
                                         shared ? sums + 8 * std::size_t(column) : discarded);
    }
  }
}

template <class Real>
void contract(const Contraction<Real> &op, const Links<Real> &links, Real *sums, Share share,
              int begin, int end) {
  for (int row = begin; row < end; ++row) {
    Triple<Real> friction, noise;
    add_weighted(friction, op.self_friction, op.history.data + row * op.history.stride,
                 op.history_blocks);
    if (op.ready.data) {
      quad(sums + 8 * std::size_t(row) + 4) += quad(op.ready.data + row * op.ready.stride);
      add_lanes(friction, sums + 8 * std::size_t(row));
      continue;
    }
    if (links.begin[row] == links.end[row]) {
      add_weighted(noise, op.white_weight, op.white.data + row * op.white.stride, op.white_blocks);
    } else {
      for (const auto *term = op.own; term < op.own + op.own_count; ++term)
        add_weighted(noise, term->weight, term->in.data + row * term->in.stride, 1);
    }
    add_lanes(friction, sums + 8 * std::size_t(row));
    add_lanes(noise, sums + 8 * std::size_t(row) + 4);
  }
  (op.pair_friction.perpendicular
       ? contract_pairs<Real, true>
       : contract_pairs<Real, false>)(op, links, sums, share, begin, end);
}

// The real parts give what is even about the window's centre, and the imaginary parts what is odd.
template <class Real, bool Perpendicular>
void synthesise_with(const Synthesis<Real> &op, const Links<Real> &links, Real *scratch, int begin,
                     int end) {
  const int blocks = op.blocks, centre = op.steps / 2;
  for (int row = begin; row < end; ++row) {
    const int first = links.begin[row], stop = links.end[row];
    const bool lone = first == stop;
    for (int i = 0; !lone && i < 2 * blocks; ++i)
      for (int lane = 0; lane < lanes; lane += width<Real>)
        evaluate<Real, Perpendicular>(op.last[i], links, row, first, stop, lane)
            .put(scratch + i * block_size + lane);
    const Real *re = lone ? op.re.data + row * op.re.stride : scratch;
    const Real *im = lone ? op.im.data + row * op.im.stride : scratch + blocks * block_size;
    const Real *wave = lone ? op.lone_waves : op.waves;
    Real *out = op.out.data + row * op.out.stride;
    for (int offset = 0; offset <= centre; ++offset, wave += 2 * blocks * lanes) {
      Triple<Real> even, odd;
      add_weighted(even, wave, re, blocks);
      if (offset) add_weighted(odd, wave + blocks * lanes, im, blocks);
      Quad<Real> sums;
      sum_lanes<Real>(even.x + odd.x, even.y + odd.y, even.z + odd.z, Vector<Real>{}, sums);
      quad(out + 4 * (centre - offset)) = sums;
      if (offset == 0 || centre + offset == op.steps) continue;
      sum_lanes<Real>(even.x - odd.x, even.y - odd.y, even.z - odd.z, Vector<Real>{}, sums);
      quad(out + 4 * (centre + offset)) = sums;
    }
  }
}

template <class Real>
void synthesise(const Synthesis<Real> &op, const Links<Real> &links, Real *scratch, int begin,
                int end) {
  (op.last[0].spectrum.perpendicular
       ? synthesise_with<Real, true>
       : synthesise_with<Real, false>)(op, links, scratch, begin, end);
}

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

double kick(const Motion &p, int begin, int end) {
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

template <class Real>
constexpr Sweeps<Real> table{white_noise,      find_links<Real>, slide<Real>,
                             recur<Real>,      bound<Real>,      contract<Real>,
                             synthesise<Real>, drift<Real>,      kick};

} // namespace

#define GLD_QUOTE(word) #word
#define GLD_NAME(word) GLD_QUOTE(word)
extern const InstructionSet sweeps{GLD_NAME(GLD_ISA), table<float>, table<double>};

} // namespace gld::GLD_ISA
