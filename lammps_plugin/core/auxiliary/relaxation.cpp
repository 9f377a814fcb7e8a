#include "relaxation.h"

#include <algorithm>
#include <cmath>

namespace gld::auxiliary {
namespace {

using Matrix = std::vector<std::vector<double>>;

// Eigenvalues below this get no noise, so that a rounded A of rank one still needs one random
// number a component.
constexpr double negligible = 1e-6;

// Jacobi's rotations make `s`, whose elements are at most 1, diagonal. Returns the eigenvectors as
// rows.
Matrix diagonalise(Matrix &s) {
  const int n = int(s.size());
  Matrix vectors(n, std::vector<double>(n));
  for (int i = 0; i < n; ++i) vectors[i][i] = 1;
  for (bool rotated = true; rotated;) {
    rotated = false;
    for (int p = 0; p < n; ++p)
      for (int q = p + 1; q < n; ++q) {
        if (std::abs(s[p][q]) < 1e-17) continue;
        rotated = true;
        const double angle = std::atan(2 * s[p][q] / (s[p][p] - s[q][q] + 1e-300)) / 2;
        const double cos = std::cos(angle), sin = std::sin(angle);
        const auto rotate = [&](double &a, double &b) {
          const double first = cos * a + sin * b;
          b = cos * b - sin * a;
          a = first;
        };
        for (int k = 0; k < n; ++k) rotate(s[p][k], s[q][k]), rotate(vectors[p][k], vectors[q][k]);
        for (int k = 0; k < n; ++k) rotate(s[k][p], s[k][q]);
        s[p][q] = s[q][p] = 0;
      }
  }
  return vectors;
}

// Gauss-Jordan elimination: the rows [M, R] become [1, M^-1 R].
void eliminate(Matrix &rows) {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    std::iter_swap(rows.begin() + i, std::max_element(rows.begin() + i, rows.end(),
                                                      [&](const auto &a, const auto &b) {
                                                        return std::abs(a[i]) < std::abs(b[i]);
                                                      }));
    const double pivot = rows[i][i];
    for (double &value : rows[i]) value /= pivot;
    for (auto &row : rows) {
      if (&row == &rows[i]) continue;
      const double factor = row[i];
      for (std::size_t k = i; k < row.size(); ++k) row[k] -= factor * rows[i][k];
    }
  }
}

} // namespace

Relaxation::Relaxation(const std::vector<double> &drift, int modes) : modes_(modes), drift_(drift) {
  const auto a = [&](int i, int j) { return drift[i * modes + j]; };
  std::vector<double> scale(modes); // sqrt(w)
  for (int i = 0; i < modes; ++i) {
    for (int j = 0; j < modes; ++j) scale[i] += std::abs(a(i, j)) + std::abs(a(j, i));
    scale[i] = scale[i] > 0 ? std::sqrt(scale[i]) : 1;
  }
  Matrix s(modes, std::vector<double>(modes));
  for (int i = 0; i < modes; ++i)
    for (int j = 0; j <= i; ++j) s[i][j] = s[j][i] = (a(i, j) + a(j, i)) / scale[i] / scale[j];
  Matrix vectors = diagonalise(s);

  for (int k = 0; k < modes; ++k) {
    lowest = std::min(lowest, s[k][k]);
    if (s[k][k] < negligible) continue;
    for (int i = 0; i < modes; ++i) vectors[k][i] *= std::sqrt(s[k][k]) * scale[i];
    noise_.push_back(vectors[k]);
  }
  rank = int(noise_.size());
  for (int i = 0; i < modes; ++i)
    for (int j = 0; j < modes; ++j) {
      double twice = a(i, j) - a(j, i);
      for (const auto &column : noise_) twice += column[i] * column[j];
      drift_[i * modes + j] = twice / 2;
    }
}

Relaxation::Step Relaxation::step(double h) const {
  Matrix rows(modes_);
  for (int i = 0; i < modes_; ++i) {
    for (int j = 0; j < modes_; ++j) rows[i].push_back((i == j) + h / 2 * drift_[i * modes_ + j]);
    for (int j = 0; j < modes_; ++j) rows[i].push_back(-h / 2 * drift_[i * modes_ + j]);
    for (const auto &column : noise_) rows[i].push_back(std::sqrt(h) / 2 * column[i]);
  }
  eliminate(rows);
  Step step;
  for (const auto &row : rows) {
    const auto noise = row.begin() + 2 * modes_;
    step.change.insert(step.change.end(), row.begin() + modes_, noise);
    step.noise.insert(step.noise.end(), noise, row.end());
  }
  return step;
}

} // namespace gld::auxiliary
