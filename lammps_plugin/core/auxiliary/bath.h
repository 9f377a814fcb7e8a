// The auxiliary-variable model of Lyu and Lei, Phys. Rev. Lett. 131, 177301 (2023), for any
// coupling G; coupling_matrix.h says what a coupling provides. Each particle has P modes z, and A
// acts alike on each component of them:
//   M dV/dt = F + G(x) z,   dz/dt = -G(x)^T V - A z + B sqrt(kT) xi,   B B^T = A + A^T.
//
// A step of length h, with G at the positions of its start:
//   z <- z - h G^T V
//   y = (1 + h A/2)^-1 (z + B sqrt(kT h)/2 xi),   z <- 2 y - z,   Fb = G y
//   u = V + h (F + Fb) / 2M,   R' = R + h u,   V' = u + h (F' + Fb) / 2M
#pragma once

#include "bonds.h"
#include "relaxation.h"
#include "stability_check.h"

namespace gld::auxiliary {

template <class Real, class Coupling> class AuxiliaryBath final : public Bath {
public:
  // The model has the members `units`, `modes` and `drift`, and whatever the coupling reads.
  template <class Model>
  AuxiliaryBath(const Model &model, const Settings &settings, Communicator &communicator,
                Threads &threads)
      : settings_(settings), units_(model.units), modes_(model.modes),
        simd_(kernels_for<SimdKernels<Real>>(set_for_modes<Real>(settings, modes_))),
        widest_(kernels_for<SimdKernels<Real>>(settings.instruction_set)),
        stride_((modes_ + simd_.width - 1) / simd_.width * simd_.width), threads_(threads),
        relaxation_(model.drift, modes_), coupling_(model, settings, stride_),
        matrix_(coupling_, stride_, widest_, communicator, threads),
        stability_(matrix_, settings.dimension), z_(components() * stride_),
        change_(stride_, modes_), noise_(stride_, relaxation_.rank),
        white_((components() * std::max(relaxation_.rank, 1) + 2) * chunk_rows + thread_gap) {}

  Requirements requirements() const override {
    return {units_, coupling_.cutoff, 0, Coupling::conserves_momentum, coupling_.slots};
  }

  std::string summary() const override {
    return text(modes_, " modes, noise of rank ", relaxation_.rank, ", ", coupling_.summary(), ", ",
                name_of(settings_.instruction_set), " instructions");
  }

  // A record: the noise key (3), and z as [component][mode].
  int record_size() const override { return 3 + components() * modes_; }

  void write_record(int row, double *record) const override {
    const NoiseKey &key = *keys_[row];
    record[0] = double(key.id), record[1] = key.birth, record[2] = key.fresh;
    for (int c = 0; c < components(); ++c)
      std::copy_n(z_[row] + c * stride_, modes_, record + 3 + c * modes_);
  }

  int add_record(const double *record, bool) override {
    const int row = add({std::int64_t(record[0]), std::uint32_t(record[1]), record[2] != 0});
    for (int c = 0; c < components(); ++c)
      std::copy_n(record + 3 + c * modes_, modes_, z_[row] + c * stride_);
    return row;
  }

  int restart_format() const override { return coupling_.restart_format; }

  std::vector<double> save(double energy) const override {
    std::vector<double> state{double(restart_format()), double(modes_),      double(clock.started),
                              double(clock.now),        double(clock.first), energy};
    if (coupling_.slots) state.push_back(coupling_.slots);
    return state;
  }

  double restore(const double *stored) override {
    if (stored[MODES] != modes_)
      throw std::runtime_error(
          text("the restart file was written with a model of ", stored[MODES],
               " modes, but this one has ", modes_,
               ". Use the earlier model, or another fix ID to start in equilibrium"));
    if (coupling_.slots && stored[SLOTS] != coupling_.slots)
      throw std::runtime_error(text("the restart file was written with room for ", stored[SLOTS],
                                    " bonds an atom, and now there is room for ", coupling_.slots,
                                    ". Use another fix ID to start in equilibrium"));
    clock = {stored[STARTED] != 0, std::int64_t(stored[CLOCK]), std::int64_t(stored[FIRST_STEP])};
    return stored[ENERGY];
  }

  void arrange(Layout layout) override {
    auto &order = layout.old_row;
    reserve(count_ + int(std::count(order.begin(), order.end(), -1)));
    for (std::size_t row = 0; row < order.size(); ++row)
      if (order[row] < 0) order[row] = add(layout.keys[row]);
    permute_rows(order, count_, [&](int a, int b) { keys_.swap_rows(a, b), z_.swap_rows(a, b); });
    count_ = int(order.size());
    white_.reserve(threads_.size());
    notice_arrivals(layout);
    matrix_.connect(std::move(layout));
  }

  void setup(const Particles &p) override {
    stability_.expire();
    stability_.check(p, keys_[0]);
  }

  void rescale(double factor) override { z_.scale(count_, factor); }

  void drift(const Particles &p) override {
    if (p.dt != dt_) set_timestep(p.dt);
    stability_.check(p, keys_[0]);
    const ModeStep<Real> step{modes_,     components(), stride_,    p.kT > 0 ? relaxation_.rank : 0,
                              change_[0], noise_[0],    Real(p.dt), Real(std::sqrt(p.kT))};
    const Motion motion = p.motion(matrix_.row_atom);

    // Velocities relative to the flow are the same in all periodic images. The coupling adds the
    // flow's difference over each link.
    const auto load = [&](Real *velocities, int begin, int end) {
      for (std::size_t row = begin; row < std::size_t(end); ++row) {
        const std::size_t at = 3 * std::size_t(motion.row_atom[row]);
        std::copy_n(p.v + at, 3, velocities + 4 * row);
        for (int d = 0; Coupling::conserves_momentum && p.flow && d < 3; ++d)
          velocities[4 * row + d] =
              Real(p.v[at + d] - std::inner_product(p.x + at, p.x + at + 3, p.flow + 3 * d, 0.0));
      }
    };
    const auto relax = [&](Real *modes, int thread, int begin, int end) {
      z_.prefetch(end, std::min(end + chunk_rows, count_));
      if (any_fresh_) equilibrate(step, modes, white_[thread], begin, end);
      for (int column = 0; column < step.rank; ++column)
        draw(column, begin, end, white_[thread] + column * components() * chunk_rows);
      simd_.relax(step, white_[thread], z_[begin], modes, end - begin);
    };
    const auto move = [&](Real *forces, int begin, int end, double *partial) {
      partial[0] += simd_.drift(motion, 1 / p.ftm2v, forces, begin, end);
    };
    matrix_.apply(p.x, {p.flow, p.virial, motion.row_atom, 1 / p.ftm2v, p.x}, load, relax, move);
    drift_work_ = threads_.sum(0);
    any_fresh_ = false;
    ++clock.now;
  }

  double kick(const Particles &p) override {
    const Motion motion = p.motion(matrix_.row_atom);
    threads_.run(matrix_.rows(), [&](int begin, int end, double *partial) {
      partial[0] += simd_.kick(motion, begin, end);
    });
    // The bath's work is Fb h (V + V') / 2.
    return -p.dt / 2 * (drift_work_ + threads_.sum(0));
  }

  // The first three entries describe the table form's noise solver, which this form does not need.
  std::vector<double> diagnostics() const override {
    return {0, 1, 0, stability_.largest_timestep()};
  }

  std::size_t bytes() const override {
    return coupling_.bytes() + matrix_.bytes() + keys_.bytes() + z_.bytes() + white_.bytes();
  }

private:
  // What a restart file holds beyond the particles' records. SLOTS is there only with bonds.
  enum Header { FORMAT, MODES, STARTED, CLOCK, FIRST_STEP, ENERGY, SLOTS };

  // A stream of the generator gives three components. Its number is a column of B or, from
  // `first_initial_stream` on, a mode of a new particle; each further three add `stream_step`.
  static constexpr std::uint32_t stream_step = 1u << 16, first_initial_stream = 1u << 31;

  int components() const { return coupling_.components; }

  void reserve(int rows) { keys_.reserve(rows), z_.reserve(rows); }

  int add(NoiseKey key) {
    reserve(count_ + 1);
    *keys_[count_] = key;
    z_.clear(count_);
    any_fresh_ |= key.fresh;
    return count_++;
  }

  // Collective. An atom or a type that is new in this run may need a shorter step at once.
  void notice_arrivals(const Layout &layout) {
    double is_old[] = {double(!any_fresh_), 1}; // all atoms, and all types
    for (const int atom : layout.row_atom) {
      const std::size_t type = layout.type[atom];
      if (type >= seen_types_.size()) seen_types_.resize(type + 1);
      if (!std::exchange(seen_types_[type], true)) is_old[1] = 0;
    }
    matrix_.communicator.minimum(is_old, 2);
    if (!is_old[0]) stability_.renew_bound();
    if (!is_old[1]) stability_.expire();
  }

  void set_timestep(double dt) {
    const Relaxation::Step step = relaxation_.step(dt);
    const int rank = relaxation_.rank;
    for (int mode = 0; mode < modes_; ++mode) {
      for (int j = 0; j < modes_; ++j) change_[j][mode] = Real(step.change[mode * modes_ + j]);
      for (int j = 0; j < rank; ++j) noise_[j][mode] = Real(step.noise[mode * rank + j]);
    }
    if (dt_ > 0 && dt > dt_) stability_.expire();
    dt_ = dt;
  }

  // Fills white[component][chunk_rows] with normal numbers, and may overwrite two more components.
  void draw(std::uint32_t stream, int begin, int end, float *white) const {
    const int active = coupling_.active_components;
    for (int c = 0; c < active; c += 3, stream += stream_step)
      widest_.white_noise(keys_[begin], end - begin, settings_.seed, clock.now, stream,
                          white + c * chunk_rows);
    std::fill(white + active * chunk_rows, white + components() * chunk_rows, 0.f);
  }

  // Draws the modes of new particles. Between two steps, z has had half of the last step's and none
  // of the next step's kick by G^T V, so in equilibrium it scatters about h/2 G^T V; `projected` is
  // G^T V. At T = 0 the modes start at zero.
  void equilibrate(const ModeStep<Real> &step, const Real *projected, float *white, int begin,
                   int end) const {
    const bool any =
        std::any_of(keys_[begin], keys_[end], [](const NoiseKey &key) { return key.fresh; });
    for (int mode = 0; any && step.root_kT > 0 && mode < modes_; ++mode) {
      draw(first_initial_stream + mode, begin, end, white);
      for (int i = 0; i < end - begin; ++i)
        for (int c = 0; keys_[begin + i]->fresh && c < components(); ++c)
          z_[begin + i][c * stride_ + mode] =
              step.root_kT * white[c * chunk_rows + i] +
              step.dt / 2 * projected[(components() * i + c) * stride_ + mode];
    }
    for (int row = begin; row < end; ++row) keys_[row]->fresh = false;
  }

  const Settings settings_;
  const std::string units_;
  const int modes_;
  const SimdKernels<Real> &simd_, &widest_; // for the modes, and for links and noise
  const int stride_;                        // the modes, padded to whole hardware vectors
  Threads &threads_;
  const Relaxation relaxation_;
  Coupling coupling_;
  CouplingMatrix<Real, Coupling> matrix_;
  StabilityCheck<Real, Coupling> stability_;

  int count_ = 0; // of the rows in use
  ParticleArray<NoiseKey> keys_{1};
  ParticleArray<Real> z_;
  bool any_fresh_ = false;
  std::vector<char> seen_types_; // on this rank

  double dt_ = 0;
  ParticleArray<Real> change_, noise_; // of a step dt_; see ModeStep
  ParticleArray<float> white_;         // [thread]
  double drift_work_ = 0;              // the sum of Fb (V + u), from the drift
};

template <template <class Real> class Coupling, class Model>
std::unique_ptr<Bath> create_bath_with(const Model &model, const Settings &settings,
                                       Communicator &communicator, Threads &threads) {
  using Double = AuxiliaryBath<double, WithBonds<double, Coupling<double>>>;
  using Mixed = AuxiliaryBath<float, WithBonds<float, Coupling<float>>>;
  if (settings.double_precision)
    return std::make_unique<Double>(model, settings, communicator, threads);
  return std::make_unique<Mixed>(model, settings, communicator, threads);
}

} // namespace gld::auxiliary
