#include "neighbor_list.h"

#include <array>
#include <climits>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gld {
namespace {

// Cells at least `list_cutoff` wide, and no more of them than a few for each member.
class Cells {
public:
  Cells(const double *x, const std::vector<int> &members, double list_cutoff) {
    std::array<double, 3> high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};
    for (const std::size_t atom : members)
      for (int d = 0; d < 3; ++d) {
        if (!std::isfinite(x[3 * atom + d]))
          throw std::runtime_error("an atom's position is not finite; the run is unstable");
        low_[d] = std::min(low_[d], x[3 * atom + d]);
        high[d] = std::max(high[d], x[3 * atom + d]);
      }
    for (double size = list_cutoff;; size *= 1.25) {
      double total = 1;
      for (int d = 0; d < 3; ++d) total *= std::floor((high[d] - low_[d]) / size) + 1;
      scale_ = 1 / size;
      if (total <= 4.0 * members.size()) break;
    }
    for (int d = 0; d < 3; ++d) count_[d] = int((high[d] - low_[d]) * scale_) + 1;

    std::vector<std::size_t> cell(members.size());
    start_.assign(std::size_t(count_[0]) * count_[1] * count_[2] + 2, 0);
    for (std::size_t i = 0; i < members.size(); ++i) {
      const double *at = x + 3 * std::size_t(members[i]);
      cell[i] = index(along(at, 0), along(at, 1), along(at, 2));
      ++start_[cell[i] + 2];
    }
    std::partial_sum(start_.begin(), start_.end(), start_.begin());
    atoms_.resize(members.size() + overhang);
    for (auto &along_axis : sorted_) along_axis.resize(members.size() + overhang);
    for (std::size_t i = 0; i < members.size(); ++i) {
      const int place = start_[cell[i] + 1]++;
      atoms_[place] = members[i];
      for (int d = 0; d < 3; ++d) sorted_[d][place] = x[3 * std::size_t(members[i]) + d];
    }
  }

  // Writes the members within `reach` of the atom at `at` to `found`, from `count` on. Returns the
  // new count.
  std::size_t append_around(const NeighborKernels &simd, int atom, const double *at, double reach,
                            std::vector<int> &found, std::size_t count) const {
    int from[3], to[3];
    for (int d = 0; d < 3; ++d) {
      from[d] = std::max(along(at, d) - 1, 0);
      to[d] = std::min(along(at, d) + 2, count_[d]);
    }
    int ranges[9][2], lines = 0; // of up to three cells along x
    std::size_t most = count + overhang;
    for (int z = from[2]; z < to[2]; ++z)
      for (int y = from[1]; y < to[1]; ++y, ++lines) {
        ranges[lines][0] = start_[index(from[0], y, z)];
        ranges[lines][1] = start_[index(to[0], y, z)];
        most += ranges[lines][1] - ranges[lines][0];
      }
    if (found.size() < most) found.resize(2 * most);
    const SortedAtoms sorted{sorted_[0].data(), sorted_[1].data(), sorted_[2].data(),
                             atoms_.data()};
    return simd.append_near(sorted, ranges, lines, atom, at, reach, &found[count]) - found.data();
  }

private:
  int along(const double *at, int d) const { return int((at[d] - low_[d]) * scale_); }
  std::size_t index(int x, int y, int z) const {
    return (std::size_t(z) * count_[1] + y) * count_[0] + x;
  }

  std::array<double, 3> low_{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  std::array<int, 3> count_{};
  double scale_ = 0;
  std::vector<int> start_, atoms_;            // [cell], and [member] cell after cell
  std::array<std::vector<double>, 3> sorted_; // their positions
};

} // namespace

NeighborList find_neighbors(const double *x, const std::vector<int> &row_atom,
                            const std::vector<int> &members, double list_cutoff, InstructionSet set,
                            Threads &threads) {
  const int rows = int(row_atom.size());
  NeighborList list;
  list.first.assign(rows + 1, 0);
  if (rows == 0) return list;

  const auto &simd = kernels_for<NeighborKernels>(set);
  const Cells cells(x, members, list_cutoff);
  std::vector<std::vector<int>> found((rows + chunk_rows - 1) / chunk_rows);
  std::vector<std::vector<int>> scratch(threads.size());
  threads.run_by_thread(rows, [&](ThreadRows assigned, int begin, int end, double *) {
    auto &atoms = scratch[assigned.thread];
    std::size_t count = 0;
    for (int row = begin; row < end; ++row) {
      const std::size_t before = count, atom = row_atom[row];
      count = cells.append_around(simd, int(atom), x + 3 * atom, list_cutoff, atoms, count);
      list.first[row + 1] = int(count - before);
    }
    found[begin / chunk_rows].assign(atoms.begin(), atoms.begin() + count);
  });
  const std::size_t total = std::accumulate(list.first.begin(), list.first.end(), std::size_t(0));
  if (total + rows + overhang > INT_MAX)
    throw std::runtime_error("too many pairs on one rank; use more ranks");
  list.atom.reserve(total + overhang);
  for (const auto &atoms : found) list.atom.insert(list.atom.end(), atoms.begin(), atoms.end());
  std::partial_sum(list.first.begin(), list.first.end(), list.first.begin());
  return list;
}

} // namespace gld
