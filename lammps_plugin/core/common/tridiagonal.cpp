#include "tridiagonal.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace gld {

void Tridiagonal::solve(const std::vector<double> &diagonal, std::vector<double> off_diagonal) {
  const int n = int(diagonal.size());
  values = diagonal;
  first.assign(n, 0);
  last.assign(n, 0);
  first.front() = last.back() = 1;
  rotations_.clear();
  double norm = 0;
  for (int i = 0; i < n; ++i)
    norm = std::max(norm, std::abs(values[i]) + (i ? std::abs(off_diagonal[i - 1]) : 0));
  const double small = norm * std::numeric_limits<double>::epsilon();

  // With Wilkinson's shift an eigenvalue takes two or three sweeps; the limit only stops NaN.
  for (int high = n - 1, sweeps = 0; high > 0 && sweeps < 30 * n;) {
    int low = high;
    while (low > 0 && std::abs(off_diagonal[low - 1]) > small) --low;
    if (low == high) {
      --high;
    } else {
      sweep(off_diagonal, low, high);
      ++sweeps;
    }
  }
}

void Tridiagonal::sweep(std::vector<double> &off_diagonal, int low, int high) {
  const double gap = (values[high - 1] - values[high]) / 2, corner = off_diagonal[high - 1];
  const double spread = std::copysign(std::sqrt(gap * gap + corner * corner), gap);
  double kept = values[low] - (values[high] - corner * corner / (gap + spread));
  double bulge = off_diagonal[low];
  for (int i = low; i < high; ++i) {
    const double length = std::sqrt(kept * kept + bulge * bulge);
    const double c = length > 0 ? kept / length : 1, s = length > 0 ? bulge / length : 0;
    if (i > low) off_diagonal[i - 1] = length;
    const double mixed = s * (values[i + 1] - values[i]) + 2 * c * off_diagonal[i];
    values[i] += s * mixed;
    values[i + 1] -= s * mixed;
    kept = off_diagonal[i] = c * mixed - off_diagonal[i];
    if (i + 1 < high) {
      bulge = s * off_diagonal[i + 1];
      off_diagonal[i + 1] *= c;
    }
    for (double *row : {&first[i], &last[i]}) {
      const double left = row[0], right = row[1];
      row[0] = c * left + s * right;
      row[1] = c * right - s * left;
    }
    rotations_.push_back({i, c, s});
  }
}

void Tridiagonal::rotate_back(std::vector<double> &vector) const {
  for (auto turn = rotations_.rbegin(); turn != rotations_.rend(); ++turn) {
    const double upper = vector[turn->index], lower = vector[turn->index + 1];
    vector[turn->index] = turn->cos * upper - turn->sin * lower;
    vector[turn->index + 1] = turn->sin * upper + turn->cos * lower;
  }
}

} // namespace gld
