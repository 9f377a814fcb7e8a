// The inner loops that all models share, and their arguments.
//
// A row is a particle's index in the bath's arrays, and a loop works on one chunk of rows. The
// loops are compiled once for each instruction set, so this header and the models' own
// simd_kernels.h hold plain data only: an inline function could be linked in a form that the
// processor cannot run.
#pragma once

#include "instruction_set.h"

#include <cstddef>
#include <cstdint>

namespace gld {

constexpr int chunk_rows = 32;
constexpr int overhang = 8; // entries beyond the end of a list that a search may read and write

// An array with `stride` values from one row to the next.
template <class Real> struct View {
  Real *data;
  std::size_t stride;
};

// The rows of one thread.
struct ThreadRows {
  int thread, begin, end;
};

// A link is a pair within the cutoff, seen from one of its two particles. The links of a row are
// begin[row] .. end[row]; the other arrays are [link].
template <class Real> struct Links {
  int *begin, *end;
  int *row, *column;  // the particle and its neighbour
  int *node;          // r lies between this node of the pair table and the next, ...
  Real *fraction;     // ... this far
  Real *ex, *ey, *ez; // the unit vector from the neighbour to the particle
};

// The r grid of a pair table. Distances are measured in cutoffs, which suits every unit style.
template <class Real> struct LinkGrid {
  double cutoff_squared, inverse_cutoff;
  Real node_scale, node_shift, last_node; // the position on the grid is r * node_scale + node_shift
  int first_node;                         // among the nodes of all tables
};

// Finds the links among the candidates of a NeighborList.
template <class Real> struct LinkSearch {
  const double *x;                  // [atom][3]
  const int *row_atom, *first;      // [row]
  const std::uint8_t *row_in_chunk; // [candidate]
  const int *atom, *column;         // [candidate]
  const int *table;                 // [candidate]: its index in `grids`; null if there is only one
  const LinkGrid<Real> *grids;
  int table_nodes; // from one table's first node to the next's if they share a grid, or else 0
  int first_link;  // where the chunk's links go
};

// The atoms of a neighbour search, cell after cell.
struct SortedAtoms {
  const double *x, *y, *z;
  const int *atoms;
};

struct NeighborKernels {
  // Writes those of `count` ranges [first, stop] to `found` that are within `reach` of the `atom`
  // at `at`. Returns their end.
  int *(*append_near)(const SortedAtoms &, const int (*ranges)[2], int count, int atom,
                      const double *at, double reach, int *found);
};

// The host's arrays, as in Particles.
struct Motion {
  double *x, *v, *bath_forces;
  const double *f, *mass;
  const int *mass_index, *row_atom;
  double dt, half_step; // half_step * force / mass is a velocity
};

// What sets a particle's noise apart. It stays when atoms are renumbered.
struct NoiseKey {
  std::int64_t id;     // the atom's ID when it joined the bath
  std::uint32_t birth; // tells it from an earlier particle with the same ID
  bool fresh;          // the model has yet to draw this particle's random state
};

// Standard normal numbers out[x, y, z][chunk_rows] for `count` keys. They are a function of key,
// seed, step and stream alone, so they do not depend on ranks, threads or the order of atoms.
using WhiteNoise = void(const NoiseKey *keys, int count, std::uint32_t seed, std::int64_t step,
                        std::uint32_t stream, float *out);

template <class Real> struct CommonKernels {
  WhiteNoise *white_noise;
  void (*find_links)(const LinkSearch<Real> &, const Links<Real> &, int begin, int end);
  // The second half of a step: V' = u + dt (F' + G) / 2M, with the bath's force G and the velocity
  // u of the drift. Returns the sum of G (V' - u).
  double (*kick)(const Motion &, int begin, int end);
};

} // namespace gld
