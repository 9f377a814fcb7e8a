// The fix command, its model's file, and what they ask of the system.
#include "fix_gld_pair.h"

#include "lammps_compat.h"

#include "atom.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "group.h"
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
  for (const gld::Form &known : gld::forms)
    if (narg >= first_keyword && std::strcmp(arg[6], known.name) == 0) form = &known;
  if (!form)
    stop_all(error, FLERR, narg > 6 ? 6 : whole_command,
             "Expected: fix ID group {} Tstart Tstop seed table FILE [keyword value ...], or "
             "auxiliary in place of table",
             style);
  t_target = t_start = utils::numeric(FLERR, arg[3], false, lmp);
  t_stop = utils::numeric(FLERR, arg[4], false, lmp);
  if (t_start < 0 || t_stop < 0)
    stop_all(error, FLERR, t_start < 0 ? 3 : 4, "Fix {} temperatures must be 0 or more", style);
  const int seed = utils::inumeric(FLERR, arg[5], false, lmp);
  if (seed <= 0) stop_all(error, FLERR, 5, "Fix {} seed must be a positive integer", style);
  settings.seed = seed;
  settings.dimension = domain->dimension;
  if (atom->molecular == Atom::MOLECULAR) settings.bond_slots = atom->bond_per_atom;
  path = arg[7];

  for (int i = first_keyword; i < narg; i += 2) {
    if (i + 1 == narg) stop_all(error, FLERR, i, "Fix {} keyword {} needs a value", style, arg[i]);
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
      stop_all(error, FLERR, i + 1, "Fix {} {} must be {} or {}, not {}", style, keyword, usual,
               other, value);
    return value == other;
  };
  if (const auto known = utils::split_words(form->keywords);
      !std::count(known.begin(), known.end(), keyword)) {
    stop_all(error, FLERR, i, "Unknown fix {} keyword {} for the {} form, which takes: {}", style,
             keyword, form->name, form->keywords);
  } else if (keyword == "tol") {
    settings.tolerance = utils::numeric(FLERR, value, false, lmp);
    if (!(settings.tolerance > 0 && settings.tolerance < 1))
      stop_all(error, FLERR, i + 1, "Fix {} tol must lie between 0 and 1", style);
  } else if (keyword == "window") {
    settings.window = utils::inumeric(FLERR, value, false, lmp);
    if (settings.window < 1 || settings.window > gld::max_window)
      stop_all(error, FLERR, i + 1, "Fix {} window must be 1 to {} steps", style, gld::max_window);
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
    bath = form->load(path, settings, halo, threads);
  } catch (const std::runtime_error &problem) {
    stop_all(error, FLERR, 7, "Fix {}: {}", style, problem.what());
  }
  halo.traffic = {}; // counts the runs alone
  required = bath->requirements();
  if (required.units != update->unit_style)
    stop_all(error, FLERR, 7,
             "Fix {}: {} {} is in units {}, but the run uses units {}; use 'units {}'", style,
             form->file, path, required.units, update->unit_style, required.units);
  if (comm->me == 0) utils::logmesg(lmp, "Fix {}: {}\n", style, bath->summary());
  print_warnings();
}

void FixGLDPair::init() {
  if (!refusal.empty()) stop_all(error, FLERR, no_command, refusal);
  up_to_date = false;
  extend_ghost_cutoff();
  if (update->whichflag != 1) return; // only dynamics use the fix
  const auto refuse = [&](const char *what, const char *cure) {
    stop_all(error, FLERR, no_command, "Fix {} does not support {}; {}", style, what, cure);
  };
  if (utils::strmatch(update->integrate_style, "^respa"))
    refuse("run_style respa", "use run_style verlet");
  if (utils::strmatch(update->integrate_style, "^verlet/split"))
    refuse("run_style verlet/split", "use run_style verlet");
  if (lmp->kokkos) refuse("the KOKKOS package", "run without -k on");
  if (!atom->tag_enable) refuse("atoms without IDs", "use atom_modify id yes");
  check_timestep();
  check_other_fixes();
  if (!required.needs_ghosts()) return;

  if (comm->mode != Comm::SINGLE) refuse("comm_modify mode multi", "use mode single");
  const auto leaves_out_members = [&](int chosen) {
    return any_member([&](int i) { return !(atom->mask[i] & group->bitmask[chosen]); });
  };
  if (leaves_out_members(CommAccess::ghost_group(comm)))
    refuse("comm_modify group with a group that lacks some of its atoms", "drop that setting");
  // Only the included atoms make LAMMPS rebuild the lists.
  if (leaves_out_members(neighbor->includegroup))
    refuse("neigh_modify include with a group that lacks some of its atoms",
           "use neigh_modify exclude");
  check_box();
}

// Without a pair style, even self memory needs the skin: tiled domains would lose atoms.
void FixGLDPair::extend_ghost_cutoff() {
  if (comm->cutghostuser == fix_ghost_cutoff) comm->cutghostuser = user_ghost_cutoff;
  user_ghost_cutoff = comm->cutghostuser;
  double list_cutoff = required.cutoff + neighbor->skin;
  const bool served_by_pair_style = force->pair && force->pair->cutforce >= required.cutoff;
  if (served_by_pair_style || user_ghost_cutoff >= list_cutoff) return;
  if (!force->pair) {
    // LAMMPS takes a cutoff from the bond lengths, but only as long as none is set.
    comm->cutghostuser = 0;
    list_cutoff = std::max(list_cutoff, comm->get_comm_cutoff());
  }
  comm->cutghostuser = fix_ghost_cutoff = list_cutoff;
}

void FixGLDPair::check_other_fixes() {
  ghosts_lag = edited_between_steps = false;
  for (const Fix *other : modify->get_fix_list()) {
    if (other == this) continue;
    const std::string name = other->style;
    const auto is = [&](std::initializer_list<const char *> families) {
      return std::any_of(families.begin(), families.end(), [&](const std::string &family) {
        return name == family || name.rfind(family + "/", 0) == 0;
      });
    };
    const bool remaps = other->box_change & (BOX_CHANGE_SIZE | BOX_CHANGE_SHAPE);
    if (required.needs_ghosts() && (remaps || is({"recenter"}))) ghosts_lag = true;
    if (is({"set"})) edited_between_steps = true;

    const auto shares_atoms = [&] {
      return other->igroup == igroup ||
             any_member([&](int i) { return atom->mask[i] & other->groupbit; });
    };
    const auto refuse = [&](const char *reason) {
      stop_all(error, FLERR, no_command, "Cannot use fix {} with fix {} (ID {}), which {}", style,
               name, other->id, reason);
    };
    const auto warn = [&](const char *problem) {
      if (warned_of.insert(name + " " + other->id).second && comm->me == 0)
        error->warning(FLERR, "Using fix {} with fix {} (ID {}): {}", style, name, other->id,
                       problem);
    };
    if (is({"hmc", "ipi", "sgcmc", "drude/transform"}))
      refuse("changes atoms within a step without rebuilding the neighbour lists");
    if (other->time_integrate && shares_atoms())
      refuse(remaps ? "integrates the same atoms; use a barostat that does not, such as fix "
                      "press/berendsen or fix press/langevin"
                    : "integrates the same atoms; give the two fixes separate groups");
    if (is({"setforce", "aveforce", "planeforce", "lineforce", "freeze", "flow/gauss"}) &&
        shares_atoms())
      warn("it does not act on the forces of the bath, which still move its atoms. To hold atoms, "
           "leave them out of the bath's group, or use fix spring/self");
    if (is({"shake", "rattle", "tmd"}) && shares_atoms())
      warn("the constraint does not know the forces of the bath, so it is not met exactly and the "
           "temperature is off. Use stiff bonds or springs");
    if (is({"wall/reflect", "wall/piston", "wall/flow", "oneway"}) && shares_atoms())
      warn("it changes an atom's velocity but not its memory, so the density near the wall is "
           "wrong. Use a wall with a potential, such as fix wall/harmonic");
    if (!is({"deform"})) continue;
    const auto is_left_out = [&](int i) { return !(atom->mask[i] & other->groupbit); };
    if (!required.conserves_momentum && domain->deform_vremap && shares_atoms())
      warn("the bath is at rest, and does not follow the flow that 'remap v' sets up. A model "
           "that is fitted with --momentum conserved does");
    if (required.conserves_momentum && domain->deform_vremap && any_member(is_left_out))
      refuse("remaps the velocities of only some of its atoms; give that fix the group all");
    if (required.conserves_momentum && !domain->deform_vremap &&
        (other->box_change & BOX_CHANGE_SHAPE))
      warn("without 'remap v' the bath sees no shear flow, and its stress is missing");
  }
}

void FixGLDPair::check_timestep() const {
  const double dt = required.timestep;
  if (dt > 0 && std::abs(update->dt - dt) > 1e-5 * dt)
    stop_all(error, FLERR, no_command,
             "Fix {}: the timestep is {}, but {} {} has dt {}. The timestep cannot "
             "differ or change; use 'timestep {}'",
             style, update->dt, form->file, path, dt, dt);
}

// Beyond half the box, a pair would meet through two images at once.
void FixGLDPair::check_box() const {
  const double *h = domain->h_inv;
  const double widths[3] = {domain->triclinic ? 1 / std::hypot(h[0], h[5], h[4]) : domain->xprd,
                            domain->triclinic ? 1 / std::hypot(h[1], h[3]) : domain->yprd,
                            domain->zprd};
  for (int d = 0; d < domain->dimension; ++d)
    if (domain->periodicity[d] && required.cutoff > widths[d] / 2 * (1 + 1e-12))
      stop_all(error, FLERR, no_command,
               "Fix {}: the cutoff {} of {} {} is beyond half the box, which is {:.6g} "
               "wide in {}; use a box at least {} wide",
               style, required.cutoff, form->file, path, widths[d], "xyz"[d], 2 * required.cutoff);
}
