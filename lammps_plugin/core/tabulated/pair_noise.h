// Applies the square root of the memory matrix to the white noise, frequency by frequency.
//
// A step's force needs the real part of the transform alone, and only its sum over frequencies. So
// the last product of each polynomial is left to the loop that also sums the friction. A window
// needs both parts, and leaves it to the loop that transforms them back to its steps.
#pragma once

#include "history_buffer.h"
#include "spectral_bounds.h"

namespace gld::tabulated {

template <class Real> class PairNoise {
public:
  PairNoise(const Settings &settings, const FrequencyGrid &grid, const PairMatrix<Real> &matrix,
            HistoryBuffer<Real> &rows)
      : settings_(settings), grid_(grid), matrix_(matrix), particles_(rows), lanczos_(matrix),
        isolated_weight_(grid.count(), 1),
        waves_(2 * grid.count(), windowed() ? settings.window / 2 + 1 : 0),
        isolated_waves_(2 * grid.count(), windowed() ? settings.window / 2 + 1 : 0),
        scratch_(2 * grid.blocks() * block_size) {
    for (int k = 0; k < grid.count(); ++k) {
      const double root = std::sqrt(std::max(matrix.tables.self[k], 0.0));
      isolated_weight_[0][k] = Real(root * weight(k));
      for (int offset = 0; windowed() && offset <= settings.window / 2; ++offset)
        for (const int part : {0, 1}) {
          const double wave = weight(k) * (part ? grid.sin(k, offset) : grid.cos(k, offset));
          waves_[offset][part * grid.count() + k] = Real(wave);
          isolated_waves_[offset][part * grid.count() + k] = Real(wave * root);
        }
    }
  }

  // After the rows have moved in memory.
  void invalidate() { scheduled_ = false; }

  void estimate_bounds(SolverState &state, std::int64_t step) {
    state.bounds =
        BoundsEstimator<Real>(settings_, grid_, matrix_, lanczos_).run(particles_.re, step);
    invalidate();
  }

  void solve(SolverState &state) {
    if (!scheduled_) schedule(state.bounds.polynomials);
    state.products = int(passes_.size());
    for (const auto &pass : passes_) {
      if (!pass.shared.empty()) matrix_.communicator.fill_halo(pass.shared);
      if (!pass.ops.empty()) matrix_.apply(pass.ops.data(), pass.ops.size());
    }
    for (const auto &job : jobs_) {
      const int k = job.block * lanes;
      const auto outcome = lanczos_.square_root(job.block, job.source, job.result,
                                                &state.bounds.lower[k], settings_.tolerance);
      state.products = std::max(state.products, outcome.products);
      state.converged &= outcome.converged;
      for (int lane = 0; outcome.products && lane < lanes; ++lane)
        state.indefinite |= note_lowest(matrix_.tables, k + lane, outcome.lowest[lane],
                                        outcome.highest[lane], state.lowest);
    }
    if (windowed()) transform_back();
  }

  // Hands the last product of each polynomial to the loop that sums the forces.
  void add_last_terms(ForceSums<Real> &op) const {
    op.white = particles_.re.view();
    op.white_blocks = grid_.blocks();
    op.white_weight = isolated_weight_[0];
    op.self_terms = self_terms_.data();
    op.self_count = int(self_terms_.size());
    op.pair_terms = pair_terms_.data();
    op.pair_count = int(pair_terms_.size());
  }

  std::size_t bytes() const {
    std::size_t total =
        lanczos_.bytes() + waves_.bytes() + isolated_waves_.bytes() + scratch_.bytes();
    for (const auto &buffer : buffers_) total += buffer.bytes();
    return total;
  }

private:
  // One product with B for all blocks, after the halo has got its `shared` inputs.
  struct Pass {
    std::vector<Slice> shared;
    std::vector<Recurrence<Real>> ops;
  };
  struct LanczosJob {
    int block;
    View<Real> source, result;
  };

  bool windowed() const { return settings_.window > 1; }
  double weight(int k) const { return k % 2 ? -grid_.weight(k) : grid_.weight(k); }

  void transform_back() {
    const InverseTransform<Real> op{last_.data(),         particles_.re.view(),
                                    particles_.im.view(), grid_.blocks(),
                                    settings_.window,     waves_[0],
                                    isolated_waves_[0],   particles_.window_forces.view()};
    scratch_.reserve(matrix_.threads.size());
    matrix_.threads.run_by_thread(
        matrix_.rows(), [&](ThreadRows assigned, int begin, int end, double *) {
          matrix_.simd.transform_back(op, matrix_.links(), scratch_[assigned.thread], begin, end);
        });
  }

  View<Real> take_buffer() {
    if (buffers_used_ == buffers_.size()) buffers_.emplace_back(block_size);
    buffers_[buffers_used_].reserve(std::max(matrix_.rows_with_halo(), 1));
    return buffers_[buffers_used_++].view();
  }

  void schedule(const std::vector<Polynomial> &polynomials) {
    passes_.clear(), jobs_.clear(), last_.clear(), self_terms_.clear(), pair_terms_.clear();
    buffers_used_ = 0;
    for (const auto *part : {&particles_.re, &particles_.im}) {
      for (int block = 0; block < grid_.blocks(); ++block) {
        if (!polynomials[block].empty()) {
          schedule_clenshaw(polynomials[block], block, part->view(block * block_size));
          continue;
        }
        jobs_.push_back({block, part->view(block * block_size), take_buffer()});
        last_.push_back(matrix_.recurrence(block, {}, jobs_.back().result));
        std::fill_n(last_.back().shift, lanes, Real(1));
      }
      if (!windowed()) break;
    }
    for (int block = 0; !windowed() && block < grid_.blocks(); ++block) {
      const auto &op = last_[block];
      if (op.product) add_term(pair_terms_, block, op.in, op.scale);
      add_term(self_terms_, block, op.in, op.shift);
      if (op.previous.data) add_term(self_terms_, block, op.previous, op.back);
      if (op.source.data) add_term(self_terms_, block, op.source, op.gain);
    }
    scheduled_ = true;
  }

  // y_n = c_n W + (B - a_n) y_{n+1} / b_{n+1} - y_{n+2} b_{n+1} / b_{n+2}, down to the result y_0.
  // The highest y is a multiple of W, and is not stored.
  void schedule_clenshaw(const Polynomial &polynomial, int block, View<Real> source) {
    const int degree = int(polynomial.size()) - 1;
    passes_.resize(std::max(int(passes_.size()), degree));
    View<Real> in = source, previous = source;

    for (int n = degree - 1, done = 0; n >= 0; --n, ++done) {
      auto op = matrix_.recurrence(block, previous, in);
      op.product = true;
      if (done > 0) op.source = source;
      if (done > 1) op.previous = previous;
      for (int lane = 0; lane < lanes; ++lane) {
        const double b = polynomial[n + 1].b[lane], top = polynomial.back().c[lane];
        const double scale = (done == 0 ? top : 1) / b;
        const double back = done == 0 ? 0 : -b / polynomial[n + 2].b[lane];
        op.scale[lane] = Real(scale);
        op.shift[lane] =
            Real((done == 0 ? polynomial[n].c[lane] : 0) - scale * polynomial[n].a[lane]);
        op.back[lane] = Real(back);
        op.gain[lane] = Real(polynomial[n].c[lane] + (done == 1 ? back * top : 0));
      }
      if (done) passes_[done].shared.push_back(slice(in));
      if (n == 0) return last_.push_back(op);
      if (done < 2) op.out = take_buffer();
      passes_[done].ops.push_back(op);
      previous = in;
      in = op.out;
    }
  }

  void add_term(std::vector<NoiseTerm<Real>> &terms, int block, View<Real> in, const Real *factor) {
    auto term = std::find_if(terms.begin(), terms.end(), [&](const NoiseTerm<Real> &other) {
      return other.in.data == in.data;
    });
    if (term == terms.end()) term = terms.insert(term, {in, matrix_.tables.spectrum(block), {}});
    for (int lane = 0; lane < lanes; ++lane)
      term->weight[lane] += Real(factor[lane] * weight(block * lanes + lane));
  }

  const Settings &settings_;
  const FrequencyGrid &grid_;
  const PairMatrix<Real> &matrix_;
  HistoryBuffer<Real> &particles_;
  Lanczos<Real> lanczos_;
  ParticleArray<Real> isolated_weight_, waves_, isolated_waves_, scratch_;

  bool scheduled_ = false;
  std::vector<Pass> passes_;
  std::vector<LanczosJob> jobs_;
  std::vector<Recurrence<Real>> last_; // [re, im][block]: what gives the result
  std::vector<NoiseTerm<Real>> self_terms_, pair_terms_;
  std::vector<ParticleArray<Real>> buffers_;
  std::size_t buffers_used_ = 0;
};

} // namespace gld::tabulated
