#include "polynomial.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gld::tabulated {
namespace {

// A degree must stay well below the number of points that it is fitted on.
constexpr int few_points = 32, many_points = 320, points_per_degree = 3;
// A single step's error scatters about the rms value that the fit controls.
constexpr double safety = 0.5;

// Chebyshev's points in [-1, 1], and the relative length that each stands for.
struct Nodes {
  std::vector<double> at, length;

  explicit Nodes(int count) {
    for (int i = 0; i < count; ++i) {
      at.push_back(std::cos(M_PI * (i + 0.5) / count));
      length.push_back(std::sin(M_PI * (i + 0.5) / count));
    }
  }

  // The share of the eigenvalues that each point stands for.
  void weigh(const EigenvalueDensity &density, std::vector<double> &weights) const {
    const std::size_t count = at.size();
    const double half = (density.upper - density.lower) / 2;
    const double sharpness = std::min(half / density.spread, double(count) / (2 * M_PI));
    weights.assign(count, 0);
    double wanted = 0, total = 1e-300;
    for (const auto &peak : density.peaks) {
      const double share = peak.share, centre = (peak.at - density.lower) / half - 1;
      for (std::size_t i = 0; i < count; ++i) {
        const double u = (at[i] - centre) * sharpness, v = 1 - u * u;
        weights[i] += share * v * v * (v + std::abs(v)); // (1 - u^2)^3, where that is positive
      }
      wanted += share;
    }
    for (std::size_t i = 0; i < count; ++i) total += weights[i] *= length[i];
    const double scale = wanted / total, floor = density.floor / double(count);
    for (double &weight : weights) weight = weight * scale + floor;
  }
};

// The least-squares fit of one block, by Stieltjes's procedure, one degree after another.
class Fit {
public:
  Polynomial polynomial;
  double size = 0, error = 0; // as shares of the force's variance

  Fit(const FrequencyGrid &grid, int block, const double *self, const EigenvalueDensity *densities,
      const Nodes &nodes)
      : points_(nodes.at.size()) {
    std::vector<double> weights;
    for (int lane = 0, k = block * lanes; lane < lanes; ++lane, ++k) {
      const EigenvalueDensity &density = densities[k];
      nodes.weigh(density, weights);
      const double mass = std::accumulate(weights.begin(), weights.end(), 0.0), scale = 1 / mass;
      const double half = (density.upper - density.lower) / 2;
      double mean = 0;
      for (std::size_t i = 0; i < points_.size(); ++i) {
        Point &point = points_[i];
        point.x[lane] = density.lower + half * (1 + nodes.at[i]);
        point.weight[lane] = weights[i] * scale;
        point.residual[lane] = std::max(self[k] + point.x[lane], 0.0);
        point.p[lane] = 1;
        mean += point.weight[lane] * point.residual[lane];
      }
      share_[lane] = grid.weight(k) * mass;
      size += grid.weight(k) * mean;
    }
    for (auto &point : points_)
      for (double &value : point.residual) value = std::sqrt(value);
    project({});
    raise_degree();
  }

  bool exhausted() const { return polynomial.size() * points_per_degree > points_.size(); }
  int points() const { return int(points_.size()); }

  void raise_degree() {
    const Coefficients last = polynomial.back();
    Lanes b{}, inverse;
    for (auto &point : points_)
      for (int lane = 0; lane < lanes; ++lane) {
        const double next =
            (point.x[lane] - last.a[lane]) * point.p[lane] - last.b[lane] * point.before[lane];
        point.before[lane] = point.p[lane];
        point.p[lane] = next;
        b[lane] += point.weight[lane] * next * next;
      }
    for (int lane = 0; lane < lanes; ++lane) inverse[lane] = 1 / (b[lane] = std::sqrt(b[lane]));
    for (auto &point : points_)
      for (int lane = 0; lane < lanes; ++lane) point.p[lane] *= inverse[lane];
    project(b);
  }

private:
  void project(const Lanes &b) {
    Coefficients order{{}, b, {}};
    for (const auto &point : points_)
      for (int lane = 0; lane < lanes; ++lane) {
        const double weighted = point.weight[lane] * point.p[lane];
        order.a[lane] += weighted * point.p[lane] * point.x[lane];
        order.c[lane] += weighted * point.residual[lane];
      }
    Lanes squares{};
    for (auto &point : points_)
      for (int lane = 0; lane < lanes; ++lane) {
        point.residual[lane] -= order.c[lane] * point.p[lane];
        squares[lane] += point.weight[lane] * point.residual[lane] * point.residual[lane];
      }
    polynomial.push_back(order);
    error = 0;
    for (int lane = 0; lane < lanes; ++lane) error += share_[lane] * squares[lane];
  }

  struct Point {
    Lanes x, weight, residual, p, before;
  };
  std::vector<Point> points_;
  Lanes share_;
};

} // namespace

std::vector<Polynomial> fit_square_roots(const FrequencyGrid &grid, const std::vector<double> &self,
                                         const std::vector<EigenvalueDensity> &densities,
                                         double tolerance) {
  static const Nodes few(few_points), many(many_points);
  std::vector<Fit> fits;
  for (int block = 0; block < grid.blocks(); ++block)
    fits.emplace_back(grid, block, self.data(), densities.data(), few);

  for (;;) {
    double error = 0, size = 0;
    int worst = 0;
    for (int block = 0; block < grid.blocks(); ++block) {
      error += fits[block].error;
      size += fits[block].size;
      if (fits[block].error > fits[worst].error) worst = block;
    }
    if (!(error > std::pow(safety * tolerance, 2) * size)) break;
    Fit &fit = fits[worst];
    if (!fit.exhausted()) {
      fit.raise_degree();
    } else if (fit.points() == few_points) {
      fit = Fit(grid, worst, self.data(), densities.data(), many);
    } else {
      fit.polynomial.clear();
      fit.error = fit.size = 0;
    }
  }

  std::vector<Polynomial> result;
  for (auto &fit : fits) result.push_back(std::move(fit.polynomial));
  return result;
}

} // namespace gld::tabulated
