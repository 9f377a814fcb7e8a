// The loops that ../simd_kernels.h declares, for a model's simd/kernels.cpp to build on.
#pragma once

#include "vector.h"

namespace gld::GLD_ISA {

WhiteNoise white_noise;

// Writes the candidates within the cutoff to the links, with their separation in `ex`, `ey` and
// `ez`, and their table in `node`. Returns the end of the links.
template <class Real, bool OneTable>
GLD_INLINE int select_candidates(const LinkSearch<Real> &search, const Links<Real> &links,
                                 int begin, int end) {
  constexpr int batch = 64; // one bit for each
  const LinkGrid<Real> only = search.grids[0];
  using Two = Vector<double, 16>;
  Two centres[chunk_rows][2]; // x and y, and then z
  for (int row = begin; row < end; ++row)
    __builtin_memcpy(centres[row - begin], search.x + 3 * std::size_t(search.row_atom[row]), 24);

  alignas(64) double dxy[2 * batch] = {}, dz[batch] = {}, limit[OneTable ? 1 : batch] = {};
  int n = search.first_link, row = begin;
  for (int start = search.first[begin]; start < search.first[end]; start += batch) {
    const int count = lesser(batch, search.first[end] - start);
#pragma GCC unroll 4
    for (int i = 0; i < count; ++i) {
      const Two *x_i = centres[search.row_in_chunk[start + i]];
      const double *x_j = search.x + 3 * std::size_t(search.atom[start + i]);
      Two xy;
      __builtin_memcpy(&xy, x_j, sizeof xy);
      xy = x_i[0] - xy;
      __builtin_memcpy(dxy + 2 * i, &xy, sizeof xy);
      dz[i] = x_i[1][0] - x_j[2];
      if constexpr (!OneTable) limit[i] = search.grids[search.table[start + i]].cutoff_squared;
    }

    Vector<std::uint64_t> bits{}, bit{};
    for (int lane = 0; lane < width<double>; ++lane) bit[lane] = 1u << lane;
    for (int i = 0; i < count; i += width<double>, bit <<= width<double>) {
      double dx[width<double>], dy[width<double>];
      for (int lane = 0; lane < width<double>; ++lane)
        dx[lane] = dxy[2 * (i + lane)], dy[lane] = dxy[2 * (i + lane) + 1];
      const Vec3<double> d{load(dx), load(dy), load(dz + i)};
      bits |= bit & Vector<std::uint64_t>(
                        d.dot(d) < (OneTable ? broadcast(only.cutoff_squared) : load(limit + i)));
    }
    std::uint64_t within = 0;
    for (int lane = 0; lane < width<double>; ++lane) within |= bits[lane];
    within &= ~std::uint64_t(0) >> (batch - count);

    for (; search.first[row] < start + count; ++row)
      links.begin[row] =
          n + __builtin_popcountll(within & ~(~std::uint64_t(0) << (search.first[row] - start)));
    for (; within; within &= within - 1, ++n) {
      const int i = __builtin_ctzll(within), k = start + i;
      const double scale = (OneTable ? only : search.grids[search.table[k]]).inverse_cutoff;
      links.ex[n] = Real(dxy[2 * i] * scale), links.ey[n] = Real(dxy[2 * i + 1] * scale);
      links.ez[n] = Real(dz[i] * scale);
      links.column[n] = search.column[k];
      links.row[n] = begin + search.row_in_chunk[k];
      if constexpr (!OneTable) links.node[n] = search.table[k];
    }
  }
  for (; row < end; ++row) links.begin[row] = n;
  for (row = begin; row < end; ++row) links.end[row] = row + 1 < end ? links.begin[row + 1] : n;
  return n;
}

// The geometry of the pairs within the cutoff. No branch depends on a distance or on the number of
// a row's neighbours, because the processor could not predict it.
template <class Real, bool OneTable>
void find_links_with(const LinkSearch<Real> search, const Links<Real> links, int begin, int end) {
  const int stop = select_candidates<Real, OneTable>(search, links, begin, end);

  const LinkGrid<Real> only = search.grids[0];
#pragma GCC ivdep
  for (int k = search.first_link; k < stop; ++k) {
    const LinkGrid<Real> &grid = OneTable ? only : search.grids[links.node[k]];
    const Real x = links.ex[k], y = links.ey[k], z = links.ez[k];
    const Real r = root(x * x + y * y + z * z), inverse = 1 / (r + Real(1e-30));
    const Real position =
        lesser(greater(r * grid.node_scale + grid.node_shift, Real(0)), grid.last_node);
    links.node[k] = grid.first_node + int(position);
    links.fraction[k] = position - Real(int(position));
    links.ex[k] = x * inverse, links.ey[k] = y * inverse, links.ez[k] = z * inverse;
  }
}

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  (search.table ? find_links_with<Real, false> : find_links_with<Real, true>)(search, links, begin,
                                                                              end);
}

GLD_INLINE double mass_of(const Motion &motion, std::size_t atom) {
  return motion.mass[motion.mass_index ? motion.mass_index[atom] : atom];
}

inline double kick(const Motion &motion, int begin, int end) {
  const Motion op = motion; // a copy that the stores cannot alias
  Vec4<double> work{};
  for (int row = begin; row < end; ++row) {
    const std::size_t atom = op.row_atom[row];
    Vec4<double> v, f, friction, random;
    load_xyz(v, op.v + 3 * atom), load_xyz(f, op.f + 3 * atom);
    load_xyz(friction, op.bath_forces + 6 * atom), load_xyz(random, op.bath_forces + 6 * atom + 3);
    const auto gain = op.half_step / mass_of(op, atom) * (f + friction + random);
    work += (friction + random) * gain;
    store_xyz(op.v + 3 * atom, v + gain);
  }
  return work[0] + work[1] + work[2];
}

template <class Real>
constexpr CommonKernels<Real> common_kernels{white_noise, find_links<Real>, kick};

} // namespace gld::GLD_ISA
