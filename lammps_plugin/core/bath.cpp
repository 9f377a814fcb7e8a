// With h = dt / 2M, the friction F_D of all but Ks_0, and the random force F_R, a step is
//   u = (V + h (F + F_D + F_R)) / (1 + h Ks_0),   R' = R + dt u,   V' = u + h (F' + G),
// where G = F_D + F_R - Ks_0 u is the whole force of the bath. This is the scheme of Jung, Hanke
// and Schmid (Appendix A of the paper in docs/theory.md), written around the displacement u dt.
#include "bath.h"

#include "pair_noise.h"
#include "watchdog.h"
#include "white_source.h"

namespace gld {
namespace {

template <class Real> class BathOf final : public Bath {
public:
  BathOf(const KernelTable &kernel, const Settings &settings, const Sweeps<Real> &sweeps,
         Network &network, Team &team)
      : settings_(settings), paired_(kernel.nodes > 0), window_(paired_ ? settings.window : 1),
        instant_friction_(kernel.discrete_self()[0]), sweeps_(sweeps), network_(network),
        team_(team), grid_(choose_grid(kernel, window_, filter_error)), tables_(kernel, grid_),
        rows_(kernel.lags, (paired_ ? 1 : 2) * grid_.blocks(), paired_, window_),
        white_(grid_, sweeps, rows_, settings.seed, settings.dimension),
        matrix_(kernel, sweeps, tables_, network, team),
        watchdog_(settings.stop_if_indefinite, kernel.cutoff), taps_(4 * grid_.count(), 1) {
    if (paired_)
      pair_noise_ = std::make_unique<PairNoise<Real>>(settings_, grid_, matrix_, rows_);
    else
      prepare_filter(kernel);
  }

  int record_size() const override { return rows_.record_size(); }
  void write_record(int row, double *record) const override { rows_.write_record(row, record); }
  int add_record(const double *record, bool with_window) override {
    return rows_.add_record(record, with_window);
  }

  void arrange(std::vector<int> row_atom, std::vector<int> old_row,
               const std::vector<std::int64_t> &ids, PairList pairs) override {
    const int count = int(row_atom.size());
    const int fresh =
        int(std::count_if(old_row.begin(), old_row.end(), [](int row) { return row < 0; }));
    rows_.reserve(std::max({rows_.count() + fresh, count + pairs.halo_rows, 1}));
    for (int row = 0; row < count; ++row)
      if (old_row[row] < 0)
        old_row[row] = rows_.add(ids[row], std::uint32_t(progress.clock - progress.first_step));
    rows_.arrange(old_row);
    row_atom_ = std::move(row_atom);
    matrix_.connect(std::move(pairs));
    halo_has_history_ = false;
    sums_.reserve(count);
    if (!paired_) return;
    load_.reserve(count);
    pair_noise_->invalidate();
    if (window_ > 1) {
      double all_known = fresh == 0;
      network_.minimum(&all_known, 1);
      if (!all_known) progress.window_ready = false;
    }
  }

  void drift(const Particles &particles) override {
    const int phase = wrap(progress.clock, window_);
    const bool solve = phase == 0 || !progress.window_ready;
    rows_.newest = wrap(rows_.newest - 1, rows_.ring());
    try {
      if (paired_)
        drift_with_pairs(particles, solve, phase);
      else
        drift_alone(particles);
    } catch (const std::runtime_error &) {
      // Nothing has moved, so a caller who mends the cause can go on from here.
      rows_.newest = wrap(rows_.newest + 1, rows_.ring());
      halo_has_history_ = false;
      throw;
    }
    progress.indefinite_steps += progress.indefinite;
    ++progress.clock;
  }

  double kick(const Particles &p) override {
    const Motion op = motion(p);
    team_.run(rows_.count(),
              [&](int begin, int end, double *tally) { tally[0] += sweeps_.kick(op, begin, end); });
    // The bath's work is G dt (V + V') / 2.
    return -p.dt / 2 * (early_work_ + team_.sum(0));
  }

  std::size_t frequencies() const override { return grid_.count(); }

  std::size_t bytes() const override {
    return tables_.bytes() + rows_.bytes() + matrix_.bytes() + load_.bytes() + sums_.bytes() +
           row_atom_.capacity() * sizeof(int) + (paired_ ? pair_noise_->bytes() : 0);
  }

private:
  // Negated maxima over the particles, so that one global minimum serves all.
  enum Extreme { load_change, energy, speed, extremes };

  static double mass(const Particles &p, std::size_t atom) {
    return p.mass[p.type ? p.type[atom] : atom];
  }

  // A self kernel alone has a fixed filter, and its positivity is known at once.
  void prepare_filter(const KernelTable &kernel) {
    const auto taps = grid_.root_filter(tables_.self);
    const int length = grid_.length();
    for (int j = 0; j < length; ++j)
      taps_[0][j] = taps_[0][length + 2 + j] = Real(taps[std::abs(j - length / 2 + 1)]);
    const auto fine = FrequencyGrid(4 * grid_.blocks()).spectrum(kernel.discrete_self());
    const double lowest = *std::min_element(fine.begin(), fine.end()) / tables_.scale;
    self_indefinite_ = tables_.negative(lowest, 0);
  }

  void drift_alone(const Particles &p) {
    progress.indefinite = self_indefinite_;
    if (self_indefinite_) {
      progress.lowest = -1;
      team_.run(rows_.count(),
                [&](int begin, int end, double *tally) { watch(p, begin, end, tally); });
      double hottest = team_.minimum(energy);
      network_.minimum(&hottest, 1);
      watchdog_.check_positivity(progress, -hottest, p.kT);
    }
    white_.move_to(progress.clock);
    Contraction<Real> op = friction();
    op.white = rows_.re.view();
    op.white_blocks = 2 * grid_.blocks();
    op.white_weight = taps_[0] + grid_.length() + 2 - white_.oldest_slot();
    move(p, op, [&](int begin, int end) {
      remember(p, begin, end);
      white_.update(begin, end);
    });
  }

  void drift_with_pairs(const Particles &p, bool solve, int phase) {
    if (solve) white_.move_to(progress.clock - phase + window_ / 2);
    team_.run(rows_.count(), [&](int begin, int end, double *tally) {
      remember(p, begin, end);
      matrix_.find_links(p.x, row_atom_.data(), solve ? load_[0] : nullptr, begin, end);
      if (!solve) return;
      white_.update(begin, end);
      watch(p, begin, end, tally);
      watch_load(begin, end, tally);
    });
    list_history_news();
    if (solve) shared_.push_back(slice(rows_.re.view(), grid_.blocks()));
    if (solve && window_ > 1) shared_.push_back(slice(rows_.im.view(), grid_.blocks()));
    network_.share(shared_);
    halo_has_history_ = true;
    if (solve) solve_noise(p);

    Contraction<Real> op = friction();
    if (window_ == 1 && p.kT > 0) pair_noise_->hand_over(op);
    if (window_ > 1) op.ready = {rows_.ahead[0] + 4 * phase, rows_.ahead.stride()};
    op.out_of_cache = rows_.bytes() > (1 << 20);
    move(p, op, [](int, int) {});
  }

  // What the halo lacks of the history: all of it, or the blocks that remember() has written to.
  void list_history_news() {
    const int now = rows_.newest / lanes, before = (rows_.newest + 1) % rows_.ring() / lanes;
    if (!halo_has_history_)
      return shared_.assign({slice(rows_.history.view(), tables_.history_blocks)});
    shared_.assign({slice(rows_.history.view(now))});
    if (before != now) shared_.push_back(slice(rows_.history.view(before)));
  }

  void solve_noise(const Particles &p) {
    double worst[extremes];
    for (int i = 0; i < extremes; ++i) worst[i] = team_.minimum(i);
    network_.minimum(worst, extremes);
    watchdog_.check_speed(std::sqrt(-worst[speed]) * p.dt);

    const Survey &survey = progress.survey;
    if (survey.lower.empty() || -worst[load_change] > survey.margin * survey.margin ||
        progress.clock - survey.step >= survey_period) {
      pair_noise_->survey(progress);
      std::copy_n(load_[0], 4 * std::size_t(rows_.count()), rows_.load[0]);
    }
    progress.indefinite = survey.indefinite;
    progress.lowest = std::min(progress.lowest, survey.lowest);
    progress.products = 0;
    // A window may reach into a ramp from T = 0.
    if (p.kT > 0 || window_ > 1) pair_noise_->solve(progress);
    watchdog_.check_positivity(progress, -worst[energy], p.kT);
    progress.window_ready = true;
  }

  Contraction<Real> friction() const {
    Contraction<Real> op{};
    op.history = rows_.history.view();
    op.history_blocks = tables_.history_blocks;
    op.self_friction = tables_.self_friction(rows_.newest);
    op.pair_friction = tables_.pair_friction(rows_.newest);
    return op;
  }

  void remember(const Particles &p, int begin, int end) {
    const int now = rows_.offset(rows_.newest);
    const int before = rows_.offset((rows_.newest + 1) % rows_.ring());
    for (int row = begin; row < end; ++row) {
      Real *history = rows_.history[row];
      const double *v = p.v + 3 * std::size_t(row_atom_[row]);
      for (int d = 0; d < 3; ++d) {
        history[before + d * lanes] = rows_.latest[row][d];
        if (paired_) history[now + d * lanes] = Real(v[d]);
      }
    }
  }

  void watch(const Particles &p, int begin, int end, double *tally) const {
    double fastest = 0, hottest = 0, total = 0;
    for (int row = begin; row < end; ++row) {
      const std::size_t atom = row_atom_[row];
      const double *v = p.v + 3 * atom;
      const double square = v[0] * v[0] + v[1] * v[1] + v[2] * v[2];
      fastest = std::max(fastest, square);
      hottest = std::max(hottest, square * mass(p, atom));
      total += square;
    }
    if (std::isnan(total)) fastest = hottest = HUGE_VAL;
    tally[speed] = std::min(tally[speed], -fastest);
    tally[energy] = std::min(tally[energy], -hottest);
  }

  void watch_load(int begin, int end, double *tally) const {
    Real largest = 0;
    for (int row = begin; row < end; ++row) {
      Real squares[4];
      for (int i = 0; i < 4; ++i) {
        const Real change = load_[row][i] - rows_.load[row][i];
        squares[i] = change * change;
      }
      largest = std::max({largest, squares[0], squares[1] + squares[2] + squares[3]});
    }
    tally[load_change] = std::min<double>(tally[load_change], -largest);
  }

  Motion motion(const Particles &p) const {
    return {p.x,
            p.v,
            p.bath_forces,
            p.f,
            p.mass,
            p.type,
            row_atom_.data(),
            p.dt,
            p.dt / 2 * p.ftm2v,
            instant_friction_ / p.ftm2v,
            -tables_.scale / p.ftm2v,
            std::sqrt(p.kT * tables_.scale / p.dt) / p.ftm2v};
  }

  // prepare(begin, end) may still write to the chunk's own rows.
  template <class Prepare>
  void move(const Particles &p, const Contraction<Real> &forces, const Prepare &prepare) {
    const Motion op = motion(p);
    team_.run_shares(rows_.count(), [&](Share share, int begin, int end, double *tally) {
      prepare(begin, end);
      sweeps_.contract(forces, matrix_.links(), sums_[0], share, begin, end);
      tally[0] += sweeps_.drift(op, sums_[0], rows_.latest[0], begin, end);
    });
    early_work_ = team_.sum(0);
  }

  const Settings settings_;
  const bool paired_;
  const int window_;
  const double instant_friction_; // Ks_0
  const Sweeps<Real> &sweeps_;
  Network &network_;
  Team &team_;
  const FrequencyGrid grid_;
  const Tables<Real> tables_;
  Rows<Real> rows_;
  WhiteSource<Real> white_;
  PairMatrix<Real> matrix_;
  std::unique_ptr<PairNoise<Real>> pair_noise_;
  Watchdog watchdog_;
  Field<Real> taps_, load_{4}, sums_{8};
  std::vector<int> row_atom_;
  std::vector<Slice> shared_;
  bool self_indefinite_ = false, halo_has_history_ = false;
  double early_work_ = 0;
};

} // namespace

std::unique_ptr<Bath> Bath::create(const KernelTable &kernel, const Settings &settings,
                                   Network &network, Team &team) {
  const InstructionSet &set = instruction_set(settings.instruction_set);
  if (settings.double_precision)
    return std::make_unique<BathOf<double>>(kernel, settings, set.full, network, team);
  return std::make_unique<BathOf<float>>(kernel, settings, set.mixed, network, team);
}

} // namespace gld
