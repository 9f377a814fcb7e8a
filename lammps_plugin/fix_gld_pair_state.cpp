// The state that follows an atom between ranks, and the state in restart files.
#include "fix_gld_pair.h"

#include "lammps_compat.h"

#include "atom.h"
#include "error.h"
#include "memory.h"

using namespace LAMMPS_NS;

namespace {

// Restart format 1. Globally, these doubles, the survey's lower bounds and its polynomials. For
// each atom, the count of its doubles and, if it has a row, the record of core/rows.h.
constexpr int restart_format = 1;
enum Header {
  FORMAT,
  LAGS,
  NODES,
  COLUMNS,
  DT,
  FINGERPRINT,
  STARTED,
  CLOCK,
  FIRST_STEP,
  ENERGY,
  WINDOW_READY,
  INDEFINITE,
  PRODUCTS,
  LOWEST,
  INDEFINITE_STEPS,
  SURVEY_STEP,
  SURVEY_MARGIN,
  SURVEY_LOWEST,
  SURVEY_INDEFINITE,
  SURVEY_SIZE,
  HEADER_SIZE
};

} // namespace

void FixGLDPair::grow_arrays(int nmax) {
  const int old = int(row.size());
  if (nmax <= old) return;
  row.resize(nmax);
  memory->grow(array_atom, nmax, size_peratom_cols, "gld:forces");
  for (int i = old; i < nmax; ++i) FixGLDPair::set_arrays(i);
}

void FixGLDPair::copy_arrays(int i, int j, int) {
  if (i == j) return;
  row[j] = row[i];
  std::copy_n(array_atom[i], size_peratom_cols, array_atom[j]);
}

void FixGLDPair::set_arrays(int i) {
  row[i] = -1;
  std::fill_n(array_atom[i], size_peratom_cols, 0.0);
}

int FixGLDPair::pack_exchange(int i, double *buf) {
  const int size = pack_restart(i, buf);
  std::copy_n(array_atom[i], size_peratom_cols, buf + size);
  return size + size_peratom_cols;
}

int FixGLDPair::unpack_exchange(int i, double *buf) {
  const int size = int(buf[0]);
  row[i] = size > 1 ? bath->add_record(buf + 1, true) : -1;
  std::copy_n(buf + size, size_peratom_cols, array_atom[i]);
  return size + size_peratom_cols;
}

int FixGLDPair::size_restart(int i) { return row[i] < 0 ? 1 : maxsize_restart(); }

int FixGLDPair::maxsize_restart() { return 1 + bath->record_size(); }

int FixGLDPair::pack_restart(int i, double *buf) {
  buf[0] = size_restart(i);
  if (row[i] >= 0) bath->write_record(row[i], buf + 1);
  return size_restart(i);
}

void FixGLDPair::unpack_restart(int i, int nth) {
  const double *stored = atom->extra[i];
  for (int skipped = 0; skipped < nth; ++skipped) stored += int(stored[0]);
  row[i] = stored[0] > 1 ? bath->add_record(stored + 1, bath->progress.window_ready) : -1;
}

// Equal for two runs if the survey and the window's forces of one serve the other. (FNV-1a)
double FixGLDPair::noise_fingerprint() const {
  const std::vector<double> choices{double(settings.seed),
                                    double(settings.window),
                                    settings.tolerance,
                                    double(settings.lanczos),
                                    double(bath->frequencies()),
                                    kernel.r_first,
                                    kernel.cutoff};
  std::uint64_t hash = 0xcbf29ce484222325;
  for (const auto *values : {&choices, &kernel.self, &kernel.pair}) {
    const auto *bytes = reinterpret_cast<const unsigned char *>(values->data());
    for (std::size_t i = 0; i < values->size() * sizeof(double); ++i)
      hash = (hash ^ bytes[i]) * 0x100000001b3;
  }
  return double(hash >> 11);
}

void FixGLDPair::write_restart(FILE *file) {
  const gld::Progress &progress = bath->progress;
  const gld::Survey &survey = progress.survey;
  std::vector<double> state(HEADER_SIZE);
  state[FORMAT] = restart_format;
  state[LAGS] = kernel.lags;
  state[NODES] = kernel.nodes;
  state[COLUMNS] = kernel.columns;
  state[DT] = kernel.dt;
  state[FINGERPRINT] = noise_fingerprint();
  state[STARTED] = started;
  state[CLOCK] = double(progress.clock);
  state[FIRST_STEP] = double(progress.first_step);
  state[ENERGY] = compute_scalar();
  state[WINDOW_READY] = progress.window_ready;
  state[INDEFINITE] = progress.indefinite;
  state[PRODUCTS] = progress.products;
  state[LOWEST] = progress.lowest;
  state[INDEFINITE_STEPS] = double(progress.indefinite_steps);
  state[SURVEY_STEP] = double(survey.step);
  state[SURVEY_MARGIN] = survey.margin;
  state[SURVEY_LOWEST] = survey.lowest;
  state[SURVEY_INDEFINITE] = survey.indefinite;
  state[SURVEY_SIZE] = double(survey.lower.size());
  state.insert(state.end(), survey.lower.begin(), survey.lower.end());
  for (const auto &series : survey.series) {
    state.push_back(double(series.size()));
    for (const auto &order : series)
      for (const auto *values : {&order.a, &order.b, &order.c})
        state.insert(state.end(), values->begin(), values->end());
  }
  if (comm->me != 0) return;
  const int bytes = int(state.size() * sizeof(double));
  fwrite(&bytes, sizeof bytes, 1, file);
  fwrite(state.data(), 1, bytes, file);
}

void FixGLDPair::restart(char *buffer) {
  const auto *state = reinterpret_cast<const double *>(buffer);
  const auto shape = [](double lags, double nodes, double columns, double dt) {
    return fmt::format("{:g} lags of {:g}, {:g} r nodes and {:g} pair columns", lags, dt, nodes,
                       columns);
  };
  const std::string own = shape(kernel.lags, kernel.nodes, kernel.columns, kernel.dt);
  if (state[FORMAT] != restart_format) {
    refusal = fmt::format("Fix {}: the restart file has format {}, and this release reads format "
                          "{}; update pygld",
                          style, state[FORMAT], restart_format);
  } else if (const auto stored = shape(state[LAGS], state[NODES], state[COLUMNS], state[DT]);
             stored != own) {
    refusal = fmt::format("Fix {}: the restart file was written with a kernel of {}, but kernel "
                          "file {} has {}. Use the earlier kernel, or another fix ID to start "
                          "without a history",
                          style, stored, kernel_path, own);
  }
  // LAMMPS keeps the fix if a caller catches the error, so init() repeats it.
  if (!refusal.empty()) error->all(FLERR, refusal);
  read_state(state);
}

void FixGLDPair::read_state(const double *state) {
  gld::Progress &progress = bath->progress;
  started = state[STARTED] != 0;
  bath_energy = comm->me == 0 ? state[ENERGY] : 0;
  progress.clock = std::int64_t(state[CLOCK]);
  progress.first_step = std::int64_t(state[FIRST_STEP]);
  progress.products = int(state[PRODUCTS]);
  progress.lowest = state[LOWEST];
  progress.indefinite_steps = std::int64_t(state[INDEFINITE_STEPS]);
  if (state[FINGERPRINT] != noise_fingerprint()) return;

  progress.window_ready = state[WINDOW_READY] != 0;
  progress.indefinite = state[INDEFINITE] != 0;
  gld::Survey &survey = progress.survey;
  survey.step = std::int64_t(state[SURVEY_STEP]);
  survey.margin = state[SURVEY_MARGIN];
  survey.lowest = state[SURVEY_LOWEST];
  survey.indefinite = state[SURVEY_INDEFINITE] != 0;
  const double *next = state + HEADER_SIZE + int(state[SURVEY_SIZE]);
  survey.lower.assign(state + HEADER_SIZE, next);
  survey.series.resize(survey.lower.size() / gld::lanes);
  for (auto &series : survey.series) {
    series.resize(std::size_t(*next++));
    for (auto &order : series)
      for (auto *values : {&order.a, &order.b, &order.c})
        for (double &value : *values) value = *next++;
  }
}

// LAMMPS matches stored state by ID and style name. The Prony form shares the name "gld", and
// stores per-atom state only.
void FixGLDPair::check_stored_style() const {
  const char *stored = ModifyAccess::stored_peratom(modify, id);
  if (!stored || !utils::strmatch(stored, "^gld")) return;
  if (!ModifyAccess::stored_global(modify, id))
    error->all(FLERR, Error::ARGZERO,
               "Fix {}: the restart file's fix {} was written by the Prony form of fix gld, whose "
               "state is no displacement history. Use another fix ID to start without one",
               style, id);
  if (std::strcmp(stored, style) != 0)
    error->all(
        FLERR, 2,
        "Fix {}: the restart file has fix {} under the name {}; use that name to continue it",
        style, id, stored);
}
