// The loops that ../simd_kernels.h declares, for a model's simd/kernels.cpp to build on.
#pragma once

#include "selection.h"

namespace gld::GLD_ISA {

WhiteNoise white_noise;

// Writes the candidates within the cutoff to the links, with their separation in `ex`, `ey` and
// `ez`, and their table in `node`. Returns the end of the links.
template <class Real, bool OneGrid>
GLD_INLINE int select_candidates(const LinkSearch<Real> &search, const Links<Real> &links,
                                 int begin, int end) {
  constexpr int batch = 64; // one bit for each
  alignas(32) double centres[chunk_rows][4];
  for (int row = begin; row < end; ++row) {
    __builtin_memcpy(centres[row - begin], search.x + 3 * std::size_t(search.row_atom[row]), 24);
    centres[row - begin][3] = 0;
  }
  Vector<double> limit = broadcast(search.grids->cutoff_squared);
  Vector<double> scale = broadcast(search.grids->inverse_cutoff);

  const int stop = search.first[end];
  int n = search.first_link, row = begin;
  for (int start = search.first[begin]; start < stop; start += batch) {
    const int batch_end = lesser(start + batch, stop), before = n;
    std::uint64_t within = 0;
    for (int k = start; k < batch_end; k += group) {
      const std::uint8_t *rows = search.row_in_chunk + k;
      const int *atoms = search.atom + k;
      const Vec3<double> d =
          separations([&](int lane) { return centres[rows[lane]]; },
                      [&](int lane) { return search.x + 3 * std::size_t(atoms[lane]); });
      for (int lane = 0; !OneGrid && lane < group; ++lane) {
        const LinkGrid<Real> &grid = search.grids[search.table[k + lane]];
        limit[lane] = grid.cutoff_squared, scale[lane] = grid.inverse_cutoff;
      }
      const unsigned bits = lanes_below(d.dot(d), limit, stop - k);
      store_selected(links.ex + n, __builtin_convertvector(d.x * scale, Group<Real>), bits);
      store_selected(links.ey + n, __builtin_convertvector(d.y * scale, Group<Real>), bits);
      store_selected(links.ez + n, __builtin_convertvector(d.z * scale, Group<Real>), bits);
      store_selected(links.column + n, load_group(search.column + k), bits);
      store_selected(links.row + n, begin + widened(rows), bits);
      if (search.table) store_selected(links.node + n, load_group(search.table + k), bits);
      within |= std::uint64_t(bits) << (k - start);
      n += __builtin_popcount(bits);
    }
    for (; search.first[row] < batch_end; ++row)
      links.begin[row] = before + __builtin_popcountll(
                                      within & ~(~std::uint64_t(0) << (search.first[row] - start)));
  }
  for (; row < end; ++row) links.begin[row] = n;
  for (row = begin; row < end; ++row) links.end[row] = row + 1 < end ? links.begin[row + 1] : n;
  return n;
}

// The geometry of the pairs within the cutoff.
template <class Real, bool OneGrid>
void find_links_with(const LinkSearch<Real> search, const Links<Real> links, int begin, int end) {
  const int stop = select_candidates<Real, OneGrid>(search, links, begin, end);

  const LinkGrid<Real> only = search.grids[0];
#pragma GCC ivdep
  for (int k = search.first_link; k < stop; ++k) {
    const LinkGrid<Real> &grid = OneGrid ? only : search.grids[links.node[k]];
    const Real x = links.ex[k], y = links.ey[k], z = links.ez[k];
    const Real r = root(x * x + y * y + z * z), inverse = 1 / (r + Real(1e-30));
    const Real position =
        lesser(greater(r * grid.node_scale + grid.node_shift, Real(0)), grid.last_node);
    links.node[k] =
        (OneGrid ? links.node[k] * search.table_nodes : grid.first_node) + int(position);
    links.fraction[k] = position - Real(int(position));
    links.ex[k] = x * inverse, links.ey[k] = y * inverse, links.ez[k] = z * inverse;
  }
}

template <class Real>
void find_links(const LinkSearch<Real> &search, const Links<Real> &links, int begin, int end) {
  const bool one_grid = !search.table || search.table_nodes;
  (one_grid ? find_links_with<Real, true> : find_links_with<Real, false>)(search, links, begin,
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
