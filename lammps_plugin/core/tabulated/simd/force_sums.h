// The sums over lags and frequencies that give a step's friction and random force.
#pragma once

#include "link.h"

namespace gld::tabulated::GLD_ISA {

// The friction or the noise on both particles of a pair, before the sum over lanes.
template <class Real, bool Perpendicular> struct PairSum {
  using V = Vector<Real>;
  V along_own{}, along_other{};
  Vec3<Real> own_isotropic, other_isotropic;

  template <class Weighted>
  GLD_INLINE void add(const Link<Real> &link, const Real *own_at, const Real *other_at,
                      const TableView<Real> &table, int offset, const Weighted &weighted) {
    const auto own = load_block(own_at), other = load_block(other_at);
    const V a = weighted(link.e.dot(own)), b = weighted(link.e.dot(other));
    const V pair = link.value(table, 0, offset), self = link.value(table, 1, offset);
    along_own = along_own + self * a + pair * b;
    along_other = along_other + pair * a + self * b;
    if constexpr (Perpendicular) {
      const V pair_across = weighted(link.value(table, 2, offset));
      const V self_across = weighted(link.value(table, 3, offset));
      own_isotropic.add(pair_across, other);
      own_isotropic.add(self_across, own);
      other_isotropic.add(pair_across, own);
      other_isotropic.add(self_across, other);
    }
  }

  GLD_INLINE void finish(const Link<Real> &link, Real *own, Real *other) {
    own_isotropic.add(along_own, link.e);
    other_isotropic.add(along_other, link.e);
    add_lanes(own_isotropic, own);
    add_lanes(other_isotropic, other);
  }
};

template <class Real, bool Perpendicular>
GLD_INLINE void sum_pair(const ForceSums<Real> &op, const Links<Real> &links, int k, int row,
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
    Vec4<Real> along;
    sum_lanes<Real>(friction.along_own, noise.along_own, friction.along_other, noise.along_other,
                    along);
    const Vec4<Real> e{link.e.x[0], link.e.y[0], link.e.z[0], 0};
    vec4(own_sums) += along[0] * e;
    vec4(own_sums + 4) += along[1] * e;
    vec4(other_sums) += along[2] * e;
    vec4(other_sums + 4) += along[3] * e;
  }
}

template <class Real> GLD_INLINE void prefetch(const ForceSums<Real> &op, int row) {
  const auto fetch = [&](View<Real> view, int blocks) {
    for (int i = 0; i < blocks * block_size; i += 64 / sizeof(Real))
      __builtin_prefetch(view.data + row * view.stride + i, 0, 2);
  };
  fetch(op.history, lesser(op.history_blocks, 4));
  for (int i = 0; i < lesser(op.coupled_count, 4); ++i) fetch(op.coupled[i].in, 1);
}

// The tables cost most of the memory traffic, so a pair is worked out once for both its rows where
// both belong to the calling thread.
template <class Real, bool Perpendicular>
void sum_pairs(const ForceSums<Real> op, const Links<Real> links, Real *sums, ThreadRows mine,
               int begin, int end) {
  constexpr int batch = 256;
  int chosen[batch];
  alignas(64) Real discarded[8] = {};
  for (int next = links.begin[begin], stop = links.end[end - 1]; next < stop;) {
    int count = 0;
    for (; next < stop && count < batch; ++next) {
      chosen[count] = next;
      count += (links.column[next] > links.row[next]) | (links.column[next] < mine.begin);
    }
    for (int i = 0; i < count; ++i) {
      if (op.out_of_cache && i + 2 < count) prefetch(op, links.column[chosen[i + 2]]);
      const int k = chosen[i], row = links.row[k], column = links.column[k];
      const bool shared = column > row && column < mine.end;
      sum_pair<Real, Perpendicular>(op, links, k, row, sums + 8 * std::size_t(row),
                                    shared ? sums + 8 * std::size_t(column) : discarded);
    }
  }
}

template <class Real>
void sum_forces(const ForceSums<Real> &op, const Links<Real> &links, Real *sums, ThreadRows mine,
                int begin, int end) {
  for (int row = begin; row < end; ++row) {
    Vec3<Real> friction, noise;
    add_weighted(friction, op.self_friction, op.history.data + row * op.history.stride,
                 op.history_blocks);
    if (op.window_forces.data) {
      vec4(sums + 8 * std::size_t(row) + 4) +=
          vec4(op.window_forces.data + row * op.window_forces.stride);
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
  (op.pair_friction.perpendicular ? sum_pairs<Real, true>
                                  : sum_pairs<Real, false>)(op, links, sums, mine, begin, end);
}

} // namespace gld::tabulated::GLD_ISA
