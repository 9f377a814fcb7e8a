#include "neighbor_list.h"

#include <array>
#include <climits>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gld {
namespace {

// Cells at least `reach` wide, and no more of them than a few for each member.
class Cells {
public:
  struct Member {
    double x[3];
    int atom;
  };

  Cells(const double *x, const std::vector<int> &members, double reach) {
    std::array<double, 3> high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};
    for (const std::size_t atom : members)
      for (int d = 0; d < 3; ++d) {
        if (!std::isfinite(x[3 * atom + d]))
          throw std::runtime_error("an atom's position is not finite; the run is unstable");
        low_[d] = std::min(low_[d], x[3 * atom + d]);
        high[d] = std::max(high[d], x[3 * atom + d]);
      }
    for (double size = reach;; size *= 1.25) {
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
    sorted_.resize(members.size());
    for (std::size_t i = 0; i < members.size(); ++i) {
      const double *at = x + 3 * std::size_t(members[i]);
      sorted_[start_[cell[i] + 1]++] = {{at[0], at[1], at[2]}, members[i]};
    }
  }

  template <class Visit> void around(const double *at, const Visit &visit) const {
    int from[3], to[3];
    for (int d = 0; d < 3; ++d) {
      from[d] = std::max(along(at, d) - 1, 0);
      to[d] = std::min(along(at, d) + 2, count_[d]);
    }
    for (int z = from[2]; z < to[2]; ++z)
      for (int y = from[1]; y < to[1]; ++y)
        for (int k = start_[index(from[0], y, z)]; k < start_[index(to[0], y, z)]; ++k)
          visit(sorted_[k]);
  }

private:
  int along(const double *at, int d) const { return int((at[d] - low_[d]) * scale_); }
  std::size_t index(int x, int y, int z) const {
    return (std::size_t(z) * count_[1] + y) * count_[0] + x;
  }

  std::array<double, 3> low_{HUGE_VAL, HUGE_VAL, HUGE_VAL};
  std::array<int, 3> count_{};
  double scale_ = 0;
  std::vector<int> start_;
  std::vector<Member> sorted_;
};

} // namespace

NeighborList find_neighbors(const double *x, const std::vector<int> &row_atom,
                            const std::vector<int> &members, double reach, Threads &threads) {
  const int rows = int(row_atom.size());
  NeighborList list;
  list.first.assign(rows + 1, 0);
  if (rows == 0) return list;

  const Cells cells(x, members, reach);
  std::vector<std::vector<int>> found((rows + chunk_rows - 1) / chunk_rows);
  threads.run(rows, [&](int begin, int end, double *) {
    auto &atoms = found[begin / chunk_rows];
    for (int row = begin; row < end; ++row) {
      const double *at = x + 3 * std::size_t(row_atom[row]);
      cells.around(at, [&](const Cells::Member &other) {
        const double dx = at[0] - other.x[0], dy = at[1] - other.x[1], dz = at[2] - other.x[2];
        if (dx * dx + dy * dy + dz * dz < reach * reach && other.atom != row_atom[row]) {
          atoms.push_back(other.atom);
          ++list.first[row + 1];
        }
      });
    }
  });
  for (const auto &atoms : found) list.atom.insert(list.atom.end(), atoms.begin(), atoms.end());
  if (list.atom.size() > INT_MAX)
    throw std::runtime_error("too many pairs on one rank; use more ranks");
  std::partial_sum(list.first.begin(), list.first.end(), list.first.begin());
  return list;
}

} // namespace gld
