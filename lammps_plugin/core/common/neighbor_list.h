// The neighbour list of the memory kernel.
//
// LAMMPS's own lists drop bonded and excluded pairs, whose memory must stay, and their bins follow
// the pair style's cutoff. This one is built from the same atoms and ghosts, on the same steps.
#pragma once

#include "parallel.h"

namespace gld {

// The candidates, pairs within the cutoff plus the skin, of a row are first[row] .. first[row + 1].
// Each pair is listed from both ends.
struct NeighborList {
  std::vector<int> first;
  std::vector<int> atom;   // the neighbour's index in the positions; may be a ghost
  std::vector<int> column; // its row; the caller fills this in
  std::vector<int> table;  // its pair table, for a model that has several
  int halo_rows = 0;       // rows of other ranks among the columns
};

// For each of `row_atom`, lists the other `members` within `reach`. `x` is [atom][3].
NeighborList find_neighbors(const double *x, const std::vector<int> &row_atom,
                            const std::vector<int> &members, double reach, Threads &threads);

} // namespace gld
