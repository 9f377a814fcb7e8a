// The fix command, its model's file, and what they ask of the system.
#include "fix_gld_pair.h"

#include "lammps_compat.h"

#include "atom.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "neighbor.h"
#include "pair.h"
#include "update.h"

#include <cmath>
#include <cstdlib>

using namespace LAMMPS_NS;

namespace {

constexpr int first_keyword = 8;

} // namespace

void FixGLDPair::parse(int narg, char **arg) {
  for (const gld::Model &known : gld::models)
    if (narg >= first_keyword && std::strcmp(arg[6], known.name) == 0) model = &known;
  if (!model)
    error->all(FLERR, narg > 6 ? 6 : Error::NOPOINTER,
               "Expected: fix ID group {} Tstart Tstop seed table FILE [keyword value ...], or "
               "auxiliary in place of table",
               style);
  t_target = t_start = utils::numeric(FLERR, arg[3], false, lmp);
  t_stop = utils::numeric(FLERR, arg[4], false, lmp);
  if (t_start < 0 || t_stop < 0)
    error->all(FLERR, t_start < 0 ? 3 : 4, "Fix {} temperatures must be 0 or more", style);
  const int seed = utils::inumeric(FLERR, arg[5], false, lmp);
  if (seed <= 0) error->all(FLERR, 5, "Fix {} seed must be a positive integer", style);
  settings.seed = seed;
  settings.dimension = domain->dimension;
  path = arg[7];

  for (int i = first_keyword; i < narg; i += 2) {
    if (i + 1 == narg) error->all(FLERR, i, "Fix {} keyword {} needs a value", style, arg[i]);
    parse_keyword(i, arg);
  }

  const double finest = settings.double_precision ? 1e-13 : 1e-6;
  if (settings.tolerance < finest && comm->me == 0)
    error->warning(FLERR, "Fix {} raises tol to {}, the rounding error of precision {}", style,
                   finest, settings.double_precision ? "double" : "mixed");
  settings.tolerance = std::max(settings.tolerance, finest);
}

void FixGLDPair::parse_keyword(int i, char **arg) {
  const std::string keyword = arg[i], value = arg[i + 1];
  const auto is_second_of = [&](const char *usual, const char *other) {
    if (value != usual && value != other)
      error->all(FLERR, i + 1, "Fix {} {} must be {} or {}, not {}", style, keyword, usual, other,
                 value);
    return value == other;
  };
  if (const auto known = utils::split_words(model->keywords);
      !std::count(known.begin(), known.end(), keyword)) {
    error->all(FLERR, i, "Unknown fix {} keyword {} for the {} form, which takes: {}", style,
               keyword, model->name, model->keywords);
  } else if (keyword == "tol") {
    settings.tolerance = utils::numeric(FLERR, value, false, lmp);
    if (!(settings.tolerance > 0 && settings.tolerance < 1))
      error->all(FLERR, i + 1, "Fix {} tol must lie between 0 and 1", style);
  } else if (keyword == "window") {
    settings.window = utils::inumeric(FLERR, value, false, lmp);
    if (settings.window < 1 || settings.window > gld::max_window)
      error->all(FLERR, i + 1, "Fix {} window must be 1 to {} steps", style, gld::max_window);
  } else if (keyword == "noise") {
    settings.lanczos = is_second_of("polynomial", "lanczos");
  } else if (keyword == "precision") {
    settings.double_precision = is_second_of("mixed", "double");
  } else if (keyword == "indefinite") {
    settings.stop_if_indefinite = is_second_of("warn", "error");
  }
}

void FixGLDPair::load_model() {
  try {
    halo.fail_together(
        [&] { settings.instruction_set = gld::instruction_set(std::getenv("PYGLD_SIMD")); });
    bath = model->load(path, settings, halo, threads);
  } catch (const std::runtime_error &problem) {
    error->all(FLERR, 7, "Fix {}: {}", style, problem.what());
  }
  halo.traffic = {}; // counts the runs alone
  required = bath->requirements();
  if (required.units != update->unit_style)
    error->all(FLERR, 7, "Fix {}: {} {} is in units {}, but the run uses units {}; use 'units {}'",
               style, model->file, path, required.units, update->unit_style, required.units);
  if (comm->me == 0) utils::logmesg(lmp, "Fix {}: {}\n", style, bath->summary());
  print_warnings();
}

void FixGLDPair::init() {
  if (!refusal.empty()) error->all(FLERR, Error::NOLASTLINE, refusal);
  if (update->whichflag != 1) return; // only dynamics use the fix
  const auto refuse = [&](const char *what, const char *cure) {
    error->all(FLERR, Error::NOLASTLINE, "Fix {} does not support {}; {}", style, what, cure);
  };
  if (utils::strmatch(update->integrate_style, "^respa"))
    refuse("run_style respa", "use run_style verlet");
  if (lmp->kokkos) refuse("the KOKKOS package", "run without -k on");
  if (!atom->tag_enable) refuse("atoms without IDs", "use atom_modify id yes");
  check_timestep();
  if (required.cutoff > 0 && comm->mode != Comm::SINGLE)
    refuse("comm_modify mode multi", "use mode single");
  if (const int ghosts = CommAccess::ghost_group(comm);
      required.cutoff > 0 && ghosts && ghosts != igroup)
    refuse("comm_modify group with another group than its own", "drop that setting");
  check_box();

  // Without a pair style, even self memory needs the skin: tiled domains would lose atoms.
  if (comm->cutghostuser == own_ghost_cutoff) comm->cutghostuser = user_ghost_cutoff;
  user_ghost_cutoff = comm->cutghostuser;
  const double reach = required.cutoff + neighbor->skin;
  const bool served_by_pair_style = force->pair && force->pair->cutforce >= required.cutoff;
  if (!served_by_pair_style && comm->cutghostuser < reach) {
    comm->cutghostuser = own_ghost_cutoff = reach;
  }
}

void FixGLDPair::check_timestep() const {
  const double dt = required.timestep;
  if (dt > 0 && std::abs(update->dt - dt) > 1e-5 * dt)
    error->all(FLERR, Error::NOLASTLINE,
               "Fix {}: the timestep is {}, but {} {} has dt {}. The timestep cannot "
               "differ or change; use 'timestep {}'",
               style, update->dt, model->file, path, dt, dt);
}

// Beyond half the box, a pair would meet through two images at once.
void FixGLDPair::check_box() const {
  const double *h = domain->h_inv;
  const double widths[3] = {domain->triclinic ? 1 / std::hypot(h[0], h[5], h[4]) : domain->xprd,
                            domain->triclinic ? 1 / std::hypot(h[1], h[3]) : domain->yprd,
                            domain->zprd};
  for (int d = 0; d < domain->dimension; ++d)
    if (domain->periodicity[d] && required.cutoff > widths[d] / 2 * (1 + 1e-12))
      error->all(FLERR, Error::NOLASTLINE,
                 "Fix {}: the cutoff {} of {} {} is beyond half the box, which is {:.6g} "
                 "wide in {}; use a box at least {} wide",
                 style, required.cutoff, model->file, path, widths[d], "xyz"[d],
                 2 * required.cutoff);
}
