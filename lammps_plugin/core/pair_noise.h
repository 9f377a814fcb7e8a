// Applies the square root of the memory matrix to the white noise, frequency by frequency.
//
// A step's force needs the real part of the transform alone, and only its sum over frequencies. So
// the last product of each polynomial is left to the sweep that also sums the friction. A window
// needs both parts whole, and transforms them back to its steps.
#pragma once

#include "chebyshev.h"
#include "rows.h"
#include "settings.h"
#include "survey.h"

namespace gld {

template <class Real> class PairNoise {
public:
  PairNoise(const Settings &settings, const FrequencyGrid &grid, const PairMatrix<Real> &matrix,
            Rows<Real> &rows)
      : settings_(settings), grid_(grid), matrix_(matrix), rows_(rows), lanczos_(matrix),
        lone_root_(grid.count(), 1), lone_weight_(grid.count(), 1),
        basis_(rows.ahead.stride() / 3, 2 * grid.count()) {
    for (int k = 0; k < grid.count(); ++k) {
      const double root = std::sqrt(std::max(matrix.tables.self[k], 0.0));
      lone_root_[0][k] = Real(root);
      lone_weight_[0][k] = Real(root * weight(k));
      for (int step = 0; windowed() && step < settings.window; ++step) {
        const int offset = step - settings.window / 2;
        basis_[k][step] = Real(weight(k) * grid.cos(k, offset));
        basis_[grid.count() + k][step] = Real(-weight(k) * grid.sin(k, offset));
      }
    }
  }

  // After the rows have moved in memory.
  void invalidate() { scheduled_ = false; }

  void survey(Progress &progress) {
    progress.survey = Surveyor<Real>(matrix_, lanczos_).run(rows_.re, progress.clock);
    series_.clear();
  }

  void solve(Progress &progress) {
    if (series_.empty()) fit(progress.survey);
    if (!scheduled_) schedule();
    progress.products = degree_;
    for (const auto &pass : passes_) {
      if (!pass.shared.empty()) matrix_.network.share(pass.shared);
      matrix_.apply(pass.ops.data(), pass.ops.size());
    }
    for (const auto &job : jobs_) {
      const int k = job.block * lanes;
      const auto outcome =
          lanczos_.square_root(job.block, job.source, job.result, &progress.survey.lower[k],
                               lone_root_[0] + k, settings_.tolerance);
      progress.products = std::max(progress.products, outcome.products);
      progress.converged &= outcome.converged;
      if (outcome.products)
        progress.indefinite |=
            note_range(matrix_.tables, job.block, outcome.range, progress.lowest);
    }
    if (!windowed()) return;
    matrix_.team.run(matrix_.rows(), [&](int begin, int end, double *) {
      matrix_.sweeps.synthesise(results_.data(), int(results_.size()), basis_[0],
                                int(basis_.stride()), rows_.ahead.view(), begin, end);
    });
  }

  // Leaves what remains of a step's solve to the contraction.
  void hand_over(Contraction<Real> &op) const {
    op.white = rows_.re.view();
    op.white_blocks = grid_.blocks();
    op.white_weight = lone_weight_[0];
    op.own = own_.data();
    op.own_count = int(own_.size());
    op.coupled = coupled_.data();
    op.coupled_count = int(coupled_.size());
  }

  std::size_t bytes() const {
    std::size_t total = lanczos_.bytes() + basis_.bytes();
    for (const auto &buffer : buffers_) total += buffer.bytes();
    return total;
  }

private:
  struct Pass {
    std::vector<Slice> shared;
    std::vector<Recurrence<Real>> ops;
  };
  struct Job {
    int block;
    View<Real> source, result;
  };

  bool windowed() const { return settings_.window > 1; }
  double weight(int k) const { return k % 2 ? -grid_.weight(k) : grid_.weight(k); }

  void fit(const Survey &survey) {
    series_ = settings_.lanczos
                  ? std::vector<Series>(grid_.blocks())
                  : fit_square_roots(grid_, survey.lower, survey.upper, settings_.tolerance);
    scheduled_ = false;
  }

  View<Real> take_buffer() {
    if (buffers_used_ == buffers_.size()) buffers_.emplace_back();
    buffers_[buffers_used_].reserve(std::max(matrix_.rows_with_halo(), 1));
    return buffers_[buffers_used_++].view();
  }

  void schedule() {
    passes_.clear(), jobs_.clear(), results_.clear(), own_.clear(), coupled_.clear();
    buffers_used_ = degree_ = 0;
    for (const auto *part : {&rows_.re, &rows_.im}) {
      for (int block = 0; block < grid_.blocks(); ++block) {
        if (!series_[block].coefficients.empty()) {
          schedule_clenshaw(block, part->view(block));
          continue;
        }
        jobs_.push_back({block, part->view(block), take_buffer()});
        results_.push_back(jobs_.back().result);
        Real ones[lanes];
        std::fill_n(ones, lanes, Real(1));
        add_term(own_, block, results_.back(), ones);
      }
      if (!windowed()) break;
    }
    scheduled_ = true;
  }

  // b_n = c_n W + 2 t b_{n+1} - b_{n+2} downwards, and for n = 0 with t in place of 2 t.
  // The highest b is a multiple of W, and is not stored.
  void schedule_clenshaw(int block, View<Real> source) {
    const Series &series = series_[block];
    degree_ = std::max(degree_, series.degree());
    passes_.resize(degree_);
    View<Real> in = source, previous = source;
    Lanes in_factor = series.coefficients.back(), previous_factor{};
    for (int n = series.degree() - 1, done = 0; n >= 0; --n, ++done) {
      auto op = matrix_.recurrence(block, previous, in);
      op.product = true;
      op.previous = previous;
      op.source = source;
      for (int lane = 0; lane < lanes; ++lane) {
        const double scale = (n ? 2 : 1) * in_factor[lane] / series.half_width[lane];
        const double self = matrix_.tables.self[block * lanes + lane];
        op.scale[lane] = Real(scale);
        op.shift[lane] = Real(scale * (self - series.centre[lane]));
        op.back[lane] = Real(-previous_factor[lane]);
        op.gain[lane] = Real(series.coefficients[n][lane]);
      }
      if (done) passes_[done].shared.push_back(slice(in));
      if (n == 0 && !windowed()) {
        add_term(coupled_, block, in, op.scale);
        add_term(own_, block, in, op.shift);
        add_term(own_, block, previous, op.back);
        add_term(own_, block, source, op.gain);
        return;
      }
      if (done < 2) op.out = take_buffer();
      if (n == 0) op.alone = lone_root_[0] + block * lanes;
      passes_[done].ops.push_back(op);
      previous = in, previous_factor = in_factor;
      in = op.out, in_factor.fill(1);
    }
    results_.push_back(in);
  }

  void add_term(std::vector<Term<Real>> &terms, int block, View<Real> in, const Real *factor) {
    auto term = std::find_if(terms.begin(), terms.end(),
                             [&](const Term<Real> &other) { return other.in.data == in.data; });
    if (term == terms.end()) term = terms.insert(term, {in, matrix_.tables.spectrum(block), {}});
    for (int lane = 0; lane < lanes; ++lane)
      term->weight[lane] += Real(factor[lane] * weight(block * lanes + lane));
  }

  const Settings &settings_;
  const FrequencyGrid &grid_;
  const PairMatrix<Real> &matrix_;
  Rows<Real> &rows_;
  Lanczos<Real> lanczos_;
  Field<Real> lone_root_, lone_weight_, basis_;

  std::vector<Series> series_; // [block]
  bool scheduled_ = false;
  int degree_ = 0;
  std::vector<Pass> passes_;
  std::vector<Job> jobs_;
  std::vector<View<Real>> results_;
  std::vector<Term<Real>> own_, coupled_;
  std::vector<Field<Real>> buffers_;
  std::size_t buffers_used_ = 0;
};

} // namespace gld
