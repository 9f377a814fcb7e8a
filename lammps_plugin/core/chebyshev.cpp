// With t = cos(theta), sqrt(centre + half_width t) = A |1 + q exp(i theta)|. The binomial series of
// its two factors, with b_j = binom(1/2, j), give the coefficients in closed form:
//   c_n = (2 - [n = 0]) A sum over j of b_j b_{j+n} q^(2j+n),   and so |c_n| <= 2 A |b_n| q^n.
#include "chebyshev.h"

#include <cmath>

namespace gld {
namespace {

constexpr double max_condition = 1000; // beyond this, Lanczos needs fewer products

double next_binomial(double binomial, int j) { return binomial * (0.5 - j) / (j + 1); }

struct Root {
  double amplitude, q;

  Root(double lower, double upper)
      : amplitude((std::sqrt(upper) + std::sqrt(lower)) / 2),
        q((std::sqrt(upper) - std::sqrt(lower)) / (2 * amplitude)) {}

  double coefficient(int n) const {
    double shifted = 1, plain = 1, power = 1, sum = 0;
    for (int j = 0; j < n; ++j) shifted = next_binomial(shifted, j) * q;
    for (int j = 0; std::abs(plain * power) > 1e-17; ++j, power *= q * q) {
      sum += plain * shifted * power;
      plain = next_binomial(plain, j);
      shifted = next_binomial(shifted, j + n);
    }
    return (n ? 2 : 1) * amplitude * sum;
  }
};

// The bound on what a block's series leave out, as a share of the force's variance.
struct Tail {
  int block, degree = 0;
  Lanes bound, q;

  double variance() const {
    double sum = 0;
    for (const double value : bound) sum += value * value;
    return sum;
  }
  void raise_degree() {
    ++degree;
    const double ratio = next_binomial(1, degree);
    for (int lane = 0; lane < lanes; ++lane) bound[lane] *= ratio * q[lane];
  }
};

} // namespace

std::vector<Series> fit_square_roots(const FrequencyGrid &grid, const std::vector<double> &lower,
                                     const std::vector<double> &upper, double tolerance) {
  std::vector<Tail> tails;
  double budget = 0;
  for (int block = 0; block < grid.blocks(); ++block) {
    const int begin = block * lanes;
    bool regular = true;
    for (int k = begin; k < begin + lanes; ++k)
      regular = regular && lower[k] > 0 && lower[k] * max_condition > upper[k];
    if (!regular) continue;
    Tail tail{block, 0, {}, {}};
    for (int lane = 0, k = begin; lane < lanes; ++lane, ++k) {
      const Root root(lower[k], upper[k]);
      tail.q[lane] = root.q;
      tail.bound[lane] = std::sqrt(grid.weight(k)) * root.amplitude * root.q / (1 - root.q);
      budget += tolerance * tolerance * grid.weight(k) * lower[k];
    }
    tail.raise_degree();
    tails.push_back(tail);
  }

  for (;;) {
    double total = 0, largest = 0;
    Tail *worst = nullptr;
    for (auto &tail : tails) {
      const double variance = tail.variance();
      total += variance;
      if (variance > largest) largest = variance, worst = &tail;
    }
    if (total <= budget) break;
    worst->raise_degree();
  }

  std::vector<Series> fits(grid.blocks());
  for (const auto &tail : tails) {
    Series &series = fits[tail.block];
    series.coefficients.resize(tail.degree + 1);
    for (int lane = 0, k = tail.block * lanes; lane < lanes; ++lane, ++k) {
      series.centre[lane] = (upper[k] + lower[k]) / 2;
      series.half_width[lane] = (upper[k] - lower[k]) / 2;
      const Root root(lower[k], upper[k]);
      for (int n = 0; n <= tail.degree; ++n) series.coefficients[n][lane] = root.coefficient(n);
    }
  }
  return fits;
}

} // namespace gld
