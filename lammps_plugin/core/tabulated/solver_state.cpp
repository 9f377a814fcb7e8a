// Restart format 1: the doubles of Header, the lower bounds of the spectrum, and the polynomials.
#include "solver_state.h"

namespace gld::tabulated {
namespace {

// clang-format off
enum Header {
  FORMAT, LAGS, NODES, COLUMNS, DT, FINGERPRINT, STARTED, CLOCK, FIRST_STEP, ENERGY, WINDOW_READY,
  INDEFINITE, PRODUCTS, LOWEST, INDEFINITE_STEPS, BOUNDS_STEP, BOUNDS_MARGIN, BOUNDS_LOWEST,
  BOUNDS_INDEFINITE, BOUNDS_SIZE, HEADER_SIZE
};
// clang-format on

std::string shape(double lags, double nodes, double columns, double dt) {
  return text(lags, " lags of ", dt, ", ", nodes, " r nodes and ", columns, " pair columns");
}

} // namespace

// An FNV-1a hash, cut to the 53 bits that a double holds.
double noise_fingerprint(const KernelTable &kernel, const Settings &settings, int frequencies) {
  const std::vector<double> choices{
      double(settings.seed), double(settings.window), settings.tolerance, double(settings.lanczos),
      double(frequencies),   kernel.r_first,          kernel.cutoff};
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const auto *values : {&choices, &kernel.self, &kernel.pair}) {
    const auto *bytes = reinterpret_cast<const unsigned char *>(values->data());
    for (std::size_t i = 0; i < values->size() * sizeof(double); ++i)
      hash = (hash ^ bytes[i]) * 0x100000001b3;
  }
  return double(hash >> 11);
}

std::vector<double> SolverState::save(const KernelTable &kernel, double fingerprint,
                                      const Bath::Clock &clock, double energy) const {
  std::vector<double> stored(HEADER_SIZE);
  stored[FORMAT] = restart_format;
  stored[LAGS] = kernel.lags;
  stored[NODES] = kernel.nodes;
  stored[COLUMNS] = kernel.columns;
  stored[DT] = kernel.dt;
  stored[FINGERPRINT] = fingerprint;
  stored[STARTED] = clock.started;
  stored[CLOCK] = double(clock.now);
  stored[FIRST_STEP] = double(clock.first);
  stored[ENERGY] = energy;
  stored[WINDOW_READY] = window_ready;
  stored[INDEFINITE] = indefinite;
  stored[PRODUCTS] = products;
  stored[LOWEST] = lowest;
  stored[INDEFINITE_STEPS] = double(indefinite_steps);
  stored[BOUNDS_STEP] = double(bounds.step);
  stored[BOUNDS_MARGIN] = bounds.margin;
  stored[BOUNDS_LOWEST] = bounds.lowest;
  stored[BOUNDS_INDEFINITE] = bounds.indefinite;
  stored[BOUNDS_SIZE] = double(bounds.lower.size());
  stored.insert(stored.end(), bounds.lower.begin(), bounds.lower.end());
  for (const auto &polynomial : bounds.polynomials) {
    stored.push_back(double(polynomial.size()));
    for (const auto &order : polynomial)
      for (const auto *values : {&order.a, &order.b, &order.c})
        stored.insert(stored.end(), values->begin(), values->end());
  }
  return stored;
}

double SolverState::restore(const double *stored, const KernelTable &kernel, double fingerprint,
                            Bath::Clock &clock) {
  const std::string earlier = shape(stored[LAGS], stored[NODES], stored[COLUMNS], stored[DT]);
  if (const auto present = shape(kernel.lags, kernel.nodes, kernel.columns, kernel.dt);
      present != earlier)
    throw std::runtime_error(
        "the restart file was written with a kernel of " + earlier + ", but this one has " +
        present + ". Use the earlier kernel, or another fix ID to start without a history");
  clock = {stored[STARTED] != 0, std::int64_t(stored[CLOCK]), std::int64_t(stored[FIRST_STEP])};
  products = int(stored[PRODUCTS]);
  lowest = stored[LOWEST];
  indefinite_steps = std::int64_t(stored[INDEFINITE_STEPS]);
  if (stored[FINGERPRINT] != fingerprint) return stored[ENERGY];

  window_ready = stored[WINDOW_READY] != 0;
  indefinite = stored[INDEFINITE] != 0;
  bounds.step = std::int64_t(stored[BOUNDS_STEP]);
  bounds.margin = stored[BOUNDS_MARGIN];
  bounds.lowest = stored[BOUNDS_LOWEST];
  bounds.indefinite = stored[BOUNDS_INDEFINITE] != 0;
  const double *next = stored + HEADER_SIZE + int(stored[BOUNDS_SIZE]);
  bounds.lower.assign(stored + HEADER_SIZE, next);
  bounds.polynomials.resize(bounds.lower.size() / lanes);
  for (auto &polynomial : bounds.polynomials) {
    polynomial.resize(std::size_t(*next++));
    for (auto &order : polynomial)
      for (auto *values : {&order.a, &order.b, &order.c})
        for (double &value : *values) value = *next++;
  }
  return stored[ENERGY];
}

} // namespace gld::tabulated
