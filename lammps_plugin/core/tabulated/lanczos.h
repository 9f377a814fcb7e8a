// The Lanczos process for the 16 frequencies of one block at once.
#pragma once

#include "core/common/tridiagonal.h"
#include "pair_matrix.h"

#include <limits>
#include <map>

namespace gld::tabulated {

// The Ritz values of the memory matrix at one frequency. They lie inside its spectrum.
struct Ritz {
  std::vector<double> values, shares; // the Gauss quadrature of the source's spectral density
  double lowest, highest;
  double residual; // an eigenvalue is this near to `lowest`
};

// Only the rows with links take part. The basis vectors u_j are stored with their norms beta_j.
template <class Real> class Lanczos {
public:
  struct Outcome {
    int products;
    bool converged;
    Lanes lowest, highest; // Ritz values
  };

  explicit Lanczos(const PairMatrix<Real> &matrix) : matrix_(matrix) {}

  // Begins the Krylov space of `source`, or with `in_range` of B source, keeping its last `kept`
  // vectors (3 or more). The source's halo rows must be up to date.
  void start(int block, View<Real> source, int kept = 3, bool in_range = false) {
    in_range_ = in_range;
    block_ = block;
    source_ = source;
    kept_ = kept;
    while (int(basis_.size()) < kept) basis_.emplace_back(block_size);
    for (int j = 0; j < kept; ++j) basis_[j].reserve(matrix_.rows_with_halo());
    alpha_.clear();
    beta_.clear();
    size_.fill(0);
    norm_.fill(0);
    push_beta(matrix_.apply_and_sum(first_vector(), matrix_.with_out));
  }

  // Adds products until there are `count`, or until every lane has spanned all that it can reach.
  void extend_to(int count) {
    const auto open = [](double beta) { return beta > 0; };
    for (int j = products(); j < count && std::any_of(beta_[j].begin(), beta_[j].end(), open);
         ++j) {
      matrix_.communicator.fill_halo({slice(vector(j))});
      Lanes alpha = matrix_.apply_and_sum(multiply(j), matrix_.with_in);
      for (int lane = 0; lane < lanes; ++lane) {
        alpha[lane] *= inverse(j, lane);
        size_[lane] += open(beta_[j][lane]);
        norm_[lane] = std::max({norm_[lane], std::abs(alpha[lane]), j ? beta_[j][lane] : 0});
      }
      alpha_.push_back(alpha);
      push_beta(matrix_.apply_and_sum(orthogonalise(j), matrix_.with_out));
    }
  }

  Ritz ritz(int lane) {
    diagonalise(lane);
    const auto &values = small_.values;
    const auto [low, high] = std::minmax_element(values.begin(), values.end());
    Ritz ritz{values, small_.first, *low, *high,
              std::abs(small_.last[low - values.begin()]) * beta_[size_[lane]][lane]};
    for (double &share : ritz.shares) share *= share;
    return ritz;
  }

  // result = sqrt(memory matrix) source, with negative eigenvalues clipped. `lower` [lane] lies
  // below the spectrum.
  Outcome square_root(int block, View<Real> source, View<Real> result, const double *lower,
                      double tolerance) {
    // Without a self kernel, nothing damps the null modes (the total momentum of DPD), and any
    // error in them would add up for ever. B^(-1/2) (B source) has none.
    start(block, source, stored, matrix_.tables.pairs_only);
    Outcome outcome{};
    std::array<Solution, lanes> solutions;
    // Checks come after 1, 2, 3, 4, 6, 8, 12, ... products, because each costs their square.
    for (int count = 1; !outcome.converged && count <= max_products;) {
      extend_to(count);
      outcome.converged = true;
      for (int lane = 0; lane < lanes; ++lane) {
        if (!solutions[lane].converged)
          improve(solutions[lane], lane, lower[lane], tolerance, outcome);
        outcome.converged = outcome.converged && solutions[lane].converged;
      }
      count += count & (count - 1) ? count / 3 : (count + 1) / 2;
    }
    outcome.products = products();
    assemble(solutions, result);
    return outcome;
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    for (const auto &field : basis_) total += field.bytes();
    return total;
  }

private:
  static constexpr int stored = 8; // a longer basis is made a second time instead of being kept
  static constexpr int max_products = 1024;
  static constexpr double epsilon = std::numeric_limits<Real>::epsilon();

  struct Solution {
    std::vector<double> y; // the result in the Lanczos basis, over the first vector's norm
    std::map<int, std::vector<double>> earlier;
    bool converged = false;
  };

  int products() const { return int(alpha_.size()); }
  View<Real> vector(int j) const { return basis_[j % kept_].view(); }
  double inverse(int j, int lane) const { return beta_[j][lane] > 0 ? 1 / beta_[j][lane] : 0; }

  void push_beta(Lanes squares) {
    for (int lane = 0; lane < lanes; ++lane) {
      const double beta = std::sqrt(squares[lane]);
      const bool spanned = beta <= 8 * epsilon * norm_[lane] || beta < 1e-17;
      squares[lane] = spanned ? 0 : beta;
    }
    beta_.push_back(squares);
  }

  Recurrence<Real> first_vector() const {
    auto op = matrix_.recurrence(block_, vector(0), source_);
    op.product = in_range_;
    std::fill_n(in_range_ ? op.scale : op.shift, lanes, Real(1));
    return op;
  }

  // u_{j+1} = B v_j - beta_j v_{j-1}, with v = u / beta
  Recurrence<Real> multiply(int j) const {
    auto op = matrix_.recurrence(block_, vector(j + 1), vector(j));
    op.product = true;
    if (j) op.previous = vector(j - 1);
    for (int lane = 0; lane < lanes; ++lane) {
      op.scale[lane] = Real(inverse(j, lane));
      if (j) op.back[lane] = Real(-beta_[j][lane] * inverse(j - 1, lane));
    }
    return op;
  }

  // u_{j+1} -= alpha_j v_j
  Recurrence<Real> orthogonalise(int j) const {
    auto op = matrix_.recurrence(block_, vector(j + 1), vector(j + 1));
    op.previous = vector(j);
    for (int lane = 0; lane < lanes; ++lane) {
      op.shift[lane] = 1;
      op.back[lane] = Real(-alpha_[j][lane] * inverse(j, lane));
    }
    return op;
  }

  void diagonalise(int lane) {
    const double self = matrix_.tables.self[block_ * lanes + lane];
    std::vector<double> diagonal(std::max(size_[lane], 1), self), off_diagonal(diagonal.size());
    for (int j = 0; j < size_[lane]; ++j) {
      diagonal[j] += alpha_[j][lane];
      off_diagonal[j] = beta_[j + 1][lane];
    }
    small_.solve(diagonal, std::move(off_diagonal));
  }

  // Two measures of the error. If the spectrum lies above lambda > 0, the error is at most
  // beta |e_m^T (sqrt(T) + sqrt(lambda))^-1 e_1|. Near a singular matrix that bound stalls; there
  // the change since half as many products bounds an error that falls as 1/m or faster.
  void improve(Solution &solution, int lane, double lower, double tolerance, Outcome &outcome) {
    diagonalise(lane);
    outcome.lowest[lane] = *std::min_element(small_.values.begin(), small_.values.end());
    outcome.highest[lane] = *std::max_element(small_.values.begin(), small_.values.end());
    const int size = size_[lane];
    const double floor = std::sqrt(std::max(std::min(lower, outcome.lowest[lane]), 0.0));
    const double rounding = 8 * epsilon * norm_[lane];
    double bound = 0, variance = 0;
    solution.y = small_.first;
    for (std::size_t i = 0; i < solution.y.size(); ++i) {
      const double root = small_.values[i] > rounding ? std::sqrt(small_.values[i]) : 0;
      solution.y[i] *= in_range_ && root > 0 ? 1 / root : root;
      variance += solution.y[i] * solution.y[i];
      bound += small_.first[i] * small_.last[i] / (root + floor + 1e-150);
    }
    small_.rotate_back(solution.y);
    double error = beta_[size][lane] == 0 ? 0
                   : in_range_            ? HUGE_VAL
                                          : std::abs(bound) * beta_[size][lane];
    if (const auto half = solution.earlier.find(size / 2);
        size >= 8 && half != solution.earlier.end()) {
      double change = 0;
      for (int j = 0; j < size; ++j)
        change += std::pow(solution.y[j] - (j < size / 2 ? half->second[j] : 0), 2);
      error = std::min(error, std::sqrt(change));
    }
    solution.earlier[size] = solution.y;
    if (!in_range_)
      variance += 1e-6 * matrix_.tables.peak; // a frequency without power needs no digits
    solution.converged = error <= tolerance * std::sqrt(variance);
  }

  void assemble(const std::array<Solution, lanes> &solutions, View<Real> result) {
    const bool again = products() >= kept_;
    for (int j = 0; j < std::max(products(), 1); ++j) {
      std::vector<Recurrence<Real>> ops;
      if (again && j == 0) ops = {first_vector()};
      if (again && j > 0) {
        matrix_.communicator.fill_halo({slice(vector(j - 1))});
        ops = {multiply(j - 1), orthogonalise(j - 1)};
      }
      auto op = matrix_.recurrence(block_, result, vector(j));
      if (j) op.previous = result;
      for (int lane = 0; lane < lanes; ++lane) {
        const auto &y = solutions[lane].y;
        if (j < int(y.size())) op.shift[lane] = Real(beta_[0][lane] * y[j] * inverse(j, lane));
        op.back[lane] = 1;
      }
      ops.push_back(op);
      matrix_.apply(ops.data(), ops.size());
    }
  }

  const PairMatrix<Real> &matrix_;
  std::vector<ParticleArray<Real>> basis_;
  int block_ = 0, kept_ = 3;
  bool in_range_ = false;
  View<Real> source_{};
  std::vector<Lanes> alpha_, beta_;
  std::array<int, lanes> size_{}; // of each lane's tridiagonal matrix
  Lanes norm_{};                  // about that of B
  Tridiagonal small_;
};

} // namespace gld::tabulated
