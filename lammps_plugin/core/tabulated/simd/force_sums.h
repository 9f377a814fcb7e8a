// The sums over lags and frequencies that give a step's friction and random force.
#pragma once

#include "link.h"

namespace gld::tabulated::GLD_ISA {

// The friction or the noise on both particles of a pair, before the sum over lanes.
template <class Real, bool Perpendicular> struct PairSum {
  using V = Vector<Real>;
  V along_i{}, along_j{};
  Vec3<Real> isotropic_i, isotropic_j;

  template <class Weighted>
  GLD_INLINE void add(const Link<Real> &link, const Real *at_i, const Real *at_j,
                      const TableView<Real> &table, int offset, const Weighted &weighted) {
    const auto v_i = load_block(at_i), v_j = load_block(at_j);
    const V a = weighted(link.e.dot(v_i)), b = weighted(link.e.dot(v_j));
    const V pair = link.value(table, 0, offset), self = link.value(table, 1, offset);
    along_i = along_i + self * a + pair * b;
    along_j = along_j + pair * a + self * b;
    if constexpr (Perpendicular) {
      const V pair_across = weighted(link.value(table, 2, offset));
      const V self_across = weighted(link.value(table, 3, offset));
      isotropic_i.add(pair_across, v_j);
      isotropic_i.add(self_across, v_i);
      isotropic_j.add(pair_across, v_i);
      isotropic_j.add(self_across, v_j);
    }
  }

  GLD_INLINE void finish(const Link<Real> &link, Real *sums_i, Real *sums_j) {
    isotropic_i.add(along_i, link.e);
    isotropic_j.add(along_j, link.e);
    add_lanes(isotropic_i, sums_i);
    add_lanes(isotropic_j, sums_j);
  }
};

template <class Real, bool Perpendicular>
GLD_INLINE void sum_pair(const ForceSums<Real> &op, const Links<Real> &links, int k, int row,
                         Real *sums_i, Real *sums_j) {
  using V = Vector<Real>;
  const Link<Real> link(links, k);
  PairSum<Real, Perpendicular> friction, noise;
  const Real *history_i = op.history.data + row * op.history.stride;
  const Real *history_j = op.history.data + link.column * op.history.stride;
  for (int block = 0; block < op.history_blocks;
       ++block, history_i += block_size, history_j += block_size)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      friction.add(link, history_i + lane, history_j + lane, op.pair_friction, block * lanes + lane,
                   [](V value) { return value; });
  for (const auto *term = op.pair_terms; term < op.pair_terms + op.pair_count; ++term)
    for (int lane = 0; lane < lanes; lane += width<Real>)
      noise.add(link, term->in.data + row * term->in.stride + lane,
                term->in.data + link.column * term->in.stride + lane, term->spectrum, lane,
                [&](V value) { return value * load(term->weight + lane); });

  if constexpr (Perpendicular) {
    friction.finish(link, sums_i, sums_j);
    noise.finish(link, sums_i + 4, sums_j + 4);
  } else {
    Vec4<Real> along;
    sum_lanes<Real>(friction.along_i, noise.along_i, friction.along_j, noise.along_j, along);
    const Vec4<Real> e{link.e.x[0], link.e.y[0], link.e.z[0], 0};
    vec4(sums_i) += along[0] * e;
    vec4(sums_i + 4) += along[1] * e;
    vec4(sums_j) += along[2] * e;
    vec4(sums_j + 4) += along[3] * e;
  }
}

template <class Real> GLD_INLINE void prefetch(const ForceSums<Real> &op, int row) {
  const auto fetch = [&](View<Real> view, int blocks) {
    for (int i = 0; i < blocks * block_size; i += 64 / sizeof(Real))
      __builtin_prefetch(view.data + row * view.stride + i, 0, 2);
  };
  fetch(op.history, lesser(op.history_blocks, 4));
  for (int i = 0; i < lesser(op.pair_count, 4); ++i) fetch(op.pair_terms[i].in, 1);
}

// The tables cost most of the memory traffic, so a pair is worked out once for both its rows where
// both belong to the calling thread.
template <class Real, bool Perpendicular>
void sum_pairs(const ForceSums<Real> op, const Links<Real> links, Real *sums, ThreadRows assigned,
               int begin, int end) {
  constexpr int batch = 256;
  int chosen[batch];
  alignas(64) Real discarded[8] = {};
  for (int next = links.begin[begin], stop = links.end[end - 1]; next < stop;) {
    int count = 0;
    for (; next < stop && count < batch; ++next) {
      chosen[count] = next;
      count += (links.column[next] > links.row[next]) | (links.column[next] < assigned.begin);
    }
    for (int i = 0; i < count; ++i) {
      if (op.out_of_cache && i + 2 < count) prefetch(op, links.column[chosen[i + 2]]);
      const int k = chosen[i], row = links.row[k], column = links.column[k];
      const bool shared = column > row && column < assigned.end;
      sum_pair<Real, Perpendicular>(op, links, k, row, sums + 8 * std::size_t(row),
                                    shared ? sums + 8 * std::size_t(column) : discarded);
    }
  }
}

template <class Real>
void sum_forces(const ForceSums<Real> &op, const Links<Real> &links, Real *sums,
                ThreadRows assigned, int begin, int end) {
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
      for (const auto *term = op.self_terms; term < op.self_terms + op.self_count; ++term)
        add_weighted(noise, term->weight, term->in.data + row * term->in.stride, 1);
    }
    add_lanes(friction, sums + 8 * std::size_t(row));
    add_lanes(noise, sums + 8 * std::size_t(row) + 4);
  }
  (op.pair_friction.perpendicular ? sum_pairs<Real, true>
                                  : sum_pairs<Real, false>)(op, links, sums, assigned, begin, end);
}

} // namespace gld::tabulated::GLD_ISA
