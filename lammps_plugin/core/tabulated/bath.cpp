// The tabulated model: friction from a history of displacements, and noise from the square root of
// the memory matrix at each frequency.
//
// With h = dt / 2M, the friction F_D of all but Ks_0, and the random force F_R, a step is
//   u = (V + h (F + F_D + F_R)) / (1 + h Ks_0),   R' = R + dt u,   V' = u + h (F' + G),
// where G = F_D + F_R - Ks_0 u is the whole force of the bath. This is the scheme of Jung, Hanke
// and Schmid (Appendix A of the paper in docs/theory.md), written around the displacement u dt.
#include "noise_spectrum.h"
#include "pair_noise.h"
#include "positivity_check.h"

#include <iomanip>

namespace gld::tabulated {
namespace {

template <class Real> class TabulatedBath final : public Bath {
public:
  TabulatedBath(KernelTable kernel, const Settings &settings, Communicator &communicator,
                Threads &threads)
      : kernel_(std::move(kernel)), settings_(settings), paired_(kernel_.nodes > 0),
        window_(paired_ ? settings.window : 1), instant_friction_(kernel_.discrete_self()[0]),
        simd_(kernels_for<SimdKernels<Real>>(settings.instruction_set)),
        communicator_(communicator), threads_(threads),
        grid_(choose_grid(kernel_, window_, filter_error_)), tables_(kernel_, grid_),
        particles_(kernel_.lags, (paired_ ? 1 : 2) * grid_.blocks(), paired_, window_),
        white_(grid_, simd_, particles_, settings.seed, settings.dimension),
        matrix_(kernel_, simd_, tables_, communicator, threads),
        positivity_(settings.stop_if_indefinite, kernel_.cutoff), taps_(4 * grid_.count(), 1) {
    if (paired_)
      pair_noise_ = std::make_unique<PairNoise<Real>>(settings_, grid_, matrix_, particles_);
    else
      prepare_filter();
    if (filter_error_ > filter_limit)
      warnings.push_back(text(
          "the noise meets the kernel's spectrum only to ", std::fixed, std::setprecision(1),
          100 * filter_error_,
          "%, because it dips to zero or below; let the kernel decay smoothly at its last lags"));
  }

  Requirements requirements() const override { return {kernel_.units, kernel_.cutoff, kernel_.dt}; }

  std::string summary() const override {
    return text(kernel_.lags, " lags, ", kernel_.nodes, " r nodes, ", grid_.count(),
                " noise frequencies, ", name_of(settings_.instruction_set), " instructions");
  }

  int restart_format() const override { return SolverState::restart_format; }
  std::vector<double> save(double energy) const override {
    return state_.save(kernel_, fingerprint(), clock, energy);
  }
  double restore(const double *stored) override {
    return state_.restore(stored, kernel_, fingerprint(), clock);
  }

  int record_size() const override { return particles_.record_size(); }
  void write_record(int row, double *record) const override {
    particles_.write_record(row, record);
  }
  int add_record(const double *record, bool from_restart) override {
    return particles_.add_record(record, !from_restart || state_.window_ready);
  }

  void arrange(Layout layout) override {
    auto &old_row = layout.old_row;
    const int count = int(old_row.size());
    const int fresh =
        int(std::count_if(old_row.begin(), old_row.end(), [](int row) { return row < 0; }));
    particles_.reserve(
        std::max({particles_.count() + fresh, count + layout.neighbors.halo_rows, 1}));
    for (int row = 0; row < count; ++row)
      if (old_row[row] < 0) old_row[row] = particles_.add(layout.keys[row]);
    particles_.arrange(old_row);
    row_atom_ = std::move(layout.row_atom);
    matrix_.connect(std::move(layout.neighbors));
    halo_has_history_ = false;
    sums_.reserve(count);
    if (!paired_) return;
    coordination_.reserve(count);
    pair_noise_->invalidate();
    if (window_ > 1) {
      double all_known = fresh == 0;
      communicator_.minimum(&all_known, 1);
      if (!all_known) state_.window_ready = false;
    }
  }

  void drift(const Particles &particles) override {
    const int phase = wrap(clock.now, window_);
    const bool solve = phase == 0 || !state_.window_ready;
    particles_.newest = wrap(particles_.newest - 1, particles_.ring());
    try {
      if (paired_)
        drift_with_pairs(particles, solve, phase);
      else
        drift_without_pairs(particles);
    } catch (const std::runtime_error &) {
      // Nothing has moved, so a caller who mends the cause can go on from here.
      particles_.newest = wrap(particles_.newest + 1, particles_.ring());
      halo_has_history_ = false;
      throw;
    }
    state_.indefinite_steps += state_.indefinite;
    ++clock.now;
    warn_once();
  }

  // The noise is kept for kT = 1.
  void rescale(double factor) override {
    particles_.history.scale(particles_.count(), factor);
    particles_.latest.scale(particles_.count(), factor);
    halo_has_history_ = false;
  }

  double kick(const Particles &p) override {
    const Motion op = p.motion(row_atom_);
    threads_.run(particles_.count(), [&](int begin, int end, double *partial) {
      partial[0] += simd_.kick(op, begin, end);
    });
    // The bath's work is G dt (V + V') / 2.
    return -p.dt / 2 * (drift_work_ + threads_.sum(0));
  }

  std::vector<double> diagnostics() const override {
    return {double(state_.products), state_.lowest, double(state_.indefinite_steps)};
  }

  std::size_t bytes() const override {
    return tables_.bytes() + particles_.bytes() + matrix_.bytes() + coordination_.bytes() +
           sums_.bytes() + row_atom_.capacity() * sizeof(int) +
           kernel_.pair.size() * sizeof(double) + (paired_ ? pair_noise_->bytes() : 0);
  }

private:
  // Negated maxima over the particles, so that one global minimum serves all.
  enum Extreme { coordination_change, energy, speed, extremes };

  double fingerprint() const { return noise_fingerprint(kernel_, settings_, grid_.count()); }

  void warn_once() {
    if (state_.indefinite && !std::exchange(warned_indefinite_, true))
      warnings.push_back(text("the memory matrix is not positive (lowest relative eigenvalue ",
                              std::setprecision(3), state_.lowest,
                              "). Its noise is clipped, so the temperature may be off; element 3 "
                              "of the fix's vector counts such steps. See 'pygld check'"));
    if (!state_.converged && !std::exchange(warned_unconverged_, true))
      warnings.push_back(
          text("the noise did not reach tol ", settings_.tolerance, " in ", state_.products,
               " iterations, because the memory matrix is nearly singular. Raise tol"));
  }

  // A self kernel alone has a fixed filter, and its positivity is known at once.
  void prepare_filter() {
    const auto taps = grid_.root_filter(tables_.self);
    const int length = grid_.length();
    for (int j = 0; j < length; ++j)
      taps_[0][j] = taps_[0][length + 2 + j] = Real(taps[std::abs(j - length / 2 + 1)]);
    const auto fine = FrequencyGrid(4 * grid_.blocks()).spectrum(kernel_.discrete_self());
    const double lowest = *std::min_element(fine.begin(), fine.end()) / tables_.scale;
    self_indefinite_ = tables_.negative(lowest, 0);
  }

  void drift_without_pairs(const Particles &p) {
    state_.indefinite = self_indefinite_;
    if (self_indefinite_) {
      state_.lowest = -1;
      threads_.run(particles_.count(), [&](int begin, int end, double *partial) {
        track_speeds(p, begin, end, partial);
      });
      double hottest = threads_.minimum(energy);
      communicator_.minimum(&hottest, 1);
      positivity_.check_positivity(state_, -hottest, p.kT);
    }
    white_.move_to(clock.now);
    ForceSums<Real> op = friction();
    op.white = particles_.re.view();
    op.white_blocks = 2 * grid_.blocks();
    op.white_weight = taps_[0] + grid_.length() + 2 - white_.oldest_slot();
    move(p, op, [&](int begin, int end) {
      record_velocities(p, begin, end);
      white_.update(begin, end);
    });
  }

  void drift_with_pairs(const Particles &p, bool solve, int phase) {
    if (solve) white_.move_to(clock.now - phase + window_ / 2);
    threads_.run(particles_.count(), [&](int begin, int end, double *partial) {
      record_velocities(p, begin, end);
      matrix_.find_links(p.x, row_atom_.data(), begin, end);
      if (!solve) return;
      white_.update(begin, end);
      track_speeds(p, begin, end, partial);
      simd_.measure_coordination(matrix_.links(), tables_.strength.data(), coordination_[0], begin,
                                 end);
      track_coordination(begin, end, partial);
    });
    list_new_history();
    if (solve) shared_.push_back(slice(particles_.re.view(), grid_.blocks()));
    if (solve && window_ > 1) shared_.push_back(slice(particles_.im.view(), grid_.blocks()));
    communicator_.fill_halo(shared_);
    halo_has_history_ = true;
    if (solve) solve_noise(p);

    ForceSums<Real> op = friction();
    if (window_ == 1 && p.kT > 0) pair_noise_->add_last_terms(op);
    if (window_ > 1)
      op.window_forces = {particles_.window_forces[0] + 4 * phase,
                          particles_.window_forces.stride()};
    op.out_of_cache = particles_.bytes() > (1 << 20);
    move(p, op, [](int, int) {});
  }

  // What the halo lacks of the history: all of it, or the blocks that record_velocities() has
  // written to.
  void list_new_history() {
    const int now = particles_.newest / lanes,
              before = (particles_.newest + 1) % particles_.ring() / lanes;
    if (!halo_has_history_)
      return shared_.assign({slice(particles_.history.view(), tables_.history_blocks)});
    shared_.assign({slice(particles_.history.view(now * block_size))});
    if (before != now) shared_.push_back(slice(particles_.history.view(before * block_size)));
  }

  void solve_noise(const Particles &p) {
    double worst[extremes];
    for (int i = 0; i < extremes; ++i) worst[i] = threads_.minimum(i);
    communicator_.minimum(worst, extremes);
    positivity_.check_speed(std::sqrt(-worst[speed]) * p.dt);

    const SpectralBounds &bounds = state_.bounds;
    if (bounds.lower.empty() || -worst[coordination_change] > bounds.margin * bounds.margin ||
        clock.now - bounds.step >= bounds_period) {
      pair_noise_->estimate_bounds(state_, clock.now);
      std::copy_n(coordination_[0], 4 * std::size_t(particles_.count()),
                  particles_.coordination[0]);
    }
    state_.indefinite = bounds.indefinite;
    state_.lowest = std::min(state_.lowest, bounds.lowest);
    state_.products = 0;
    // A window may reach into a ramp from T = 0.
    if (p.kT > 0 || window_ > 1) pair_noise_->solve(state_);
    positivity_.check_positivity(state_, -worst[energy], p.kT);
    state_.window_ready = true;
  }

  ForceSums<Real> friction() const {
    ForceSums<Real> op{};
    op.history = particles_.history.view();
    op.history_blocks = tables_.history_blocks;
    op.self_friction = tables_.self_friction(particles_.newest);
    op.pair_friction = tables_.pair_friction(particles_.newest);
    return op;
  }

  void record_velocities(const Particles &p, int begin, int end) {
    const int now = particles_.offset(particles_.newest);
    const int before = particles_.offset((particles_.newest + 1) % particles_.ring());
    for (int row = begin; row < end; ++row) {
      Real *history = particles_.history[row];
      const double *v = p.v + 3 * std::size_t(row_atom_[row]);
      for (int d = 0; d < 3; ++d) {
        history[before + d * lanes] = particles_.latest[row][d];
        if (paired_) history[now + d * lanes] = Real(v[d]);
      }
    }
  }

  void track_speeds(const Particles &p, int begin, int end, double *partial) const {
    double fastest = 0, hottest = 0, total = 0;
    for (int row = begin; row < end; ++row) {
      const std::size_t atom = row_atom_[row];
      const double *v = p.v + 3 * atom;
      const double square = v[0] * v[0] + v[1] * v[1] + v[2] * v[2];
      fastest = std::max(fastest, square);
      hottest = std::max(hottest, square * p.mass_of(atom));
      total += square;
    }
    if (std::isnan(total)) fastest = hottest = HUGE_VAL;
    partial[speed] = std::min(partial[speed], -fastest);
    partial[energy] = std::min(partial[energy], -hottest);
  }

  void track_coordination(int begin, int end, double *partial) const {
    Real largest = 0;
    for (int row = begin; row < end; ++row) {
      Real squares[4];
      for (int i = 0; i < 4; ++i) {
        const Real change = coordination_[row][i] - particles_.coordination[row][i];
        squares[i] = change * change;
      }
      largest = std::max({largest, squares[0], squares[1] + squares[2] + squares[3]});
    }
    partial[coordination_change] = std::min<double>(partial[coordination_change], -largest);
  }

  // Sums the forces and moves the particles. prepare(begin, end) comes first, for each chunk.
  template <class Prepare>
  void move(const Particles &p, const ForceSums<Real> &forces, const Prepare &prepare) {
    const Motion op = p.motion(row_atom_);
    const ForceScales scales{instant_friction_ / p.ftm2v, -tables_.scale / p.ftm2v,
                             std::sqrt(p.kT * tables_.scale / p.dt) / p.ftm2v};
    threads_.run_by_thread(
        particles_.count(), [&](ThreadRows assigned, int begin, int end, double *partial) {
          prepare(begin, end);
          simd_.sum_forces(forces, matrix_.links(), sums_[0], assigned, begin, end);
          partial[0] += simd_.drift(op, scales, sums_[0], particles_.latest[0], begin, end);
        });
    drift_work_ = threads_.sum(0);
  }

  const KernelTable kernel_;
  const Settings settings_;
  const bool paired_;
  const int window_;
  const double instant_friction_; // Ks_0
  const SimdKernels<Real> &simd_;
  Communicator &communicator_;
  Threads &threads_;
  double filter_error_ = 0;
  const FrequencyGrid grid_;
  const Tables<Real> tables_;
  HistoryBuffer<Real> particles_;
  NoiseSpectrum<Real> white_;
  PairMatrix<Real> matrix_;
  std::unique_ptr<PairNoise<Real>> pair_noise_;
  PositivityCheck positivity_;
  ParticleArray<Real> taps_, coordination_{4}, sums_{8};
  std::vector<int> row_atom_;
  std::vector<Slice> shared_;
  bool self_indefinite_ = false, halo_has_history_ = false;
  bool warned_indefinite_ = false, warned_unconverged_ = false;
  SolverState state_;
  double drift_work_ = 0; // the sum of G (V + u), from the drift
};

} // namespace

std::unique_ptr<Bath> create_bath(KernelTable kernel, const Settings &settings,
                                  Communicator &communicator, Threads &threads) {
  if (settings.double_precision)
    return std::make_unique<TabulatedBath<double>>(std::move(kernel), settings, communicator,
                                                   threads);
  return std::make_unique<TabulatedBath<float>>(std::move(kernel), settings, communicator, threads);
}

} // namespace gld::tabulated
