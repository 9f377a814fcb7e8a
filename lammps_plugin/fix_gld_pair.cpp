// The fix's part in a run: neighbours, the two halves of a step, and output.
#include "fix_gld_pair.h"

#include "lammps_compat.h"

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "memory.h"
#include "neighbor.h"
#include "update.h"

#include <cmath>
#include <cstring>

using namespace LAMMPS_NS;
using namespace FixConst;

namespace {
// The global vector has the model's diagnostics, with the three counts of Halo::Traffic among them.
constexpr int first_traffic = 3, traffic_counts = 3;

constexpr int list_check_period = 10; // steps
} // namespace

FixGLDPair::FixGLDPair(LAMMPS *lmp, int narg, char **arg) : Fix(lmp, narg, arg), halo(world) {
  parse(narg, arg);
  check_stored_style();
  load_model();

  time_integrate = 1;
  restart_global = restart_peratom = 1;
  create_attribute = 1;
  comm_forward = 2;
  force_reneighbor = 1;
  next_reneighbor = -1;

  ecouple_flag = scalar_flag = extscalar = 1;
  vector_flag = global_freq = 1;
  size_vector = traffic_counts + int(bath->diagnostics().size());
  extvector = 0;
  peratom_flag = peratom_freq = 1;
  size_peratom_cols = 6;
  maxexchange = FixGLDPair::maxsize_restart() + size_peratom_cols + 3 + virial_size;
  virial_global_flag = virial_peratom_flag = thermo_virial = required.has_virial();
  centroidstressflag = CENTROID_AVAIL;
  std::fill_n(virial, 6, 0.0);

  array_atom = nullptr;
  FixGLDPair::grow_arrays(atom->nmax);
  atom->add_callback(Atom::GROW);
  atom->add_callback(Atom::RESTART);
}

FixGLDPair::~FixGLDPair() {
  atom->delete_callback(id, Atom::GROW);
  atom->delete_callback(id, Atom::RESTART);
  memory->destroy(array_atom);
  memory->destroy(cvatom);
  vatom = nullptr;
  if (fix_ghost_cutoff > 0 && comm && comm->cutghostuser == fix_ghost_cutoff)
    comm->cutghostuser = user_ghost_cutoff;
}

int FixGLDPair::setmask() { return INITIAL_INTEGRATE | POST_NEIGHBOR | FINAL_INTEGRATE; }

void FixGLDPair::setup_post_neighbor() {
  if (update->whichflag == 1) start(update->ntimestep); // not for a minimisation
}

void FixGLDPair::start(bigint step) {
  if (!bath->clock.started) bath->clock = {true, step, step};
  threads.resize(comm->nthreads);
  keep_noise_keys_unique();
  post_neighbor();
  up_to_date = true;
}

void FixGLDPair::post_run() {
  if (up_to_date) atoms_hash = hash_atoms();
  up_to_date = false;
}

// "run pre no" skips the setup, even if a command such as write_restart has since moved atoms
// between ranks or in memory. The fix then makes up for its own part of the setup, and has LAMMPS
// rebuild all lists later in this step.
void FixGLDPair::catch_up() {
  int here = hash_atoms() != atoms_hash, changed = 0;
  MPI_Allreduce(&here, &changed, 1, MPI_INT, MPI_MAX, world);
  if (changed) {
    init();
    if (required.needs_ghosts()) renew_ghosts();
    start(update->ntimestep - 1);
    setup(0);
    NeighborAccess::collect_fixes(neighbor, modify);
    next_reneighbor = update->ntimestep;
  }
  up_to_date = true;
}

// Atoms stay on their ranks, since the other fixes are in the middle of a step. The new ghosts hold
// all neighbours of an atom that is less than the skin outside its subdomain.
void FixGLDPair::renew_ghosts() {
  comm->setup();
  const bool tilted = domain->triclinic;
  const double *low = tilted ? domain->sublo_lamda : domain->sublo;
  const double *high = tilted ? domain->subhi_lamda : domain->subhi;
  const double slack = neighbor->skin / (required.cutoff + neighbor->skin);
  const auto outside = [&](int i) {
    double x[3] = {atom->x[i][0], atom->x[i][1], atom->x[i][2]};
    if (tilted) domain->x2lamda(atom->x[i], x);
    for (int d = 0; d < domain->dimension; ++d)
      if (std::max(low[d] - x[d], x[d] - high[d]) > slack * comm->cutghost[d]) return true;
    return false;
  };
  if (any_member(outside))
    stop_all(error, FLERR, no_command,
             "Fix {}: an atom was moved out of its subdomain before a run with 'pre no', or by "
             "fix set; move atoms between runs, and use 'pre yes'",
             style);

  if (atom->map_style != Atom::MAP_NONE) atom->map_clear();
  atom->nghost = 0;
  if (tilted) domain->x2lamda(atom->nlocal);
  comm->borders();
  if (tilted) domain->lamda2x(atom->nlocal + atom->nghost);
  modify->pre_neighbor(); // for fixes that keep indices of ghosts
}

// Turns the failure of a collective call of the bath into an error of LAMMPS.
template <class Work> void FixGLDPair::with_model_errors(const Work &work) {
  try {
    work();
  } catch (const std::runtime_error &problem) {
    up_to_date = false;
    stop_all(error, FLERR, no_command, "Fix {} with {} {} on step {}: {}", style, form->file, path,
             update->ntimestep, problem.what());
  }
  print_warnings();
}

void FixGLDPair::setup(int) {
  with_model_errors([&] { bath->setup(particles()); });
}

// Atoms have moved between ranks and in memory: the bath's rows follow them.
void FixGLDPair::post_neighbor() {
  check_box();
  const int all = atom->nlocal + atom->nghost;
  gld::Layout layout{};
  layout.type = atom->type;
  auto &row_atom = layout.row_atom;
  owners.assign(all, {comm->me, -1});
  for (int i = 0; i < atom->nlocal; ++i) {
    if (!(atom->mask[i] & groupbit)) {
      forget(i);
      continue;
    }
    layout.old_row.push_back(row[i]);
    layout.keys.push_back({atom->tag[i], birth(), true});
    row[i] = owners[i].row = int(row_atom.size());
    row_atom.push_back(i);
  }
  // Not every command that adds an atom calls set_arrays().
  std::fill(row.begin() + atom->nlocal, row.end(), -1);

  layout.neighbors.first.resize(row_atom.size() + 1);
  if (required.needs_ghosts()) comm->forward_comm(this);
  if (required.cutoff > 0) {
    std::vector<int> members;
    for (int i = 0; i < all; ++i)
      if (owners[i].row >= 0) members.push_back(i);
    try {
      layout.neighbors =
          gld::find_neighbors(particles().x, row_atom, members, required.cutoff + neighbor->skin,
                              settings.instruction_set, threads);
    } catch (const std::runtime_error &problem) {
      stop_one(error, FLERR, no_command, "Fix {}: {}", style, problem.what());
    }
  }
  layout.bonds = bonds_of(row_atom);
  if (required.needs_ghosts()) halo.connect(layout.neighbors, layout.bonds, owners);
  const bool checked_each_step =
      neighbor->dist_check && !neighbor->build_once && neighbor->every == 1 && neighbor->delay <= 1;
  listed_at.clear();
  if (required.cutoff > 0 && !checked_each_step && !row_atom.empty())
    listed_at.assign(atom->x[0], atom->x[0] + 3 * std::size_t(atom->nlocal));
  with_model_errors([&] { bath->arrange(std::move(layout)); });
}

// A bond keeps its place in its atom's list wherever the atom goes, so that place is its slot. With
// "newton off" both atoms list it, and the one with the lower ID holds its memory.
std::vector<gld::Bond> FixGLDPair::bonds_of(const std::vector<int> &row_atom) const {
  const int slots = required.bond_slots;
  std::vector<gld::Bond> bonds(row_atom.size() * slots);
  for (std::size_t row = 0; slots && row < row_atom.size(); ++row) {
    const int i = row_atom[row];
    for (int slot = 0; slot < std::min(atom->num_bond[i], slots); ++slot) {
      const tagint partner = atom->bond_atom[i][slot];
      const int type = atom->bond_type[i][slot]; // below 0 if the bond is turned off
      if (type <= 0 || (!force->newton_bond && partner < atom->tag[i])) continue;
      const int j = domain->closest_image(i, atom->map(partner));
      if (j < 0)
        stop_one(error, FLERR, no_command,
                 "Fix {}: of the bond between the atoms {} and {}, the second is missing; raise "
                 "the cutoff of comm_modify above the longest bond",
                 style, atom->tag[i], partner);
      if (owners[j].row >= 0) bonds[row * slots + slot] = {type, j};
    }
  }
  return bonds;
}

// A list that is rebuilt a little late misses only pairs near the cutoff, as LAMMPS's own lists do.
// One that misses close pairs gives another model.
void FixGLDPair::check_list_age() const {
  if (listed_at.empty() || neighbor->ago == 0 || neighbor->ago % list_check_period) return;
  const double limit = neighbor->skin + required.cutoff / 4;
  for (std::size_t i = 0; i < listed_at.size() / 3; ++i) {
    const double *now = atom->x[i], *then = &listed_at[3 * i];
    const double dx = now[0] - then[0], dy = now[1] - then[1], dz = now[2] - then[2];
    if (row[i] >= 0 && dx * dx + dy * dy + dz * dz > limit * limit)
      stop_one(error, FLERR, no_command,
               "Fix {}: atom {} has moved more than {:.3g} since the neighbour lists were built, "
               "so pairs have lost their memory; use 'neigh_modify once no every 1 delay 0 check "
               "yes'",
               style, atom->tag[i], limit);
  }
}

int FixGLDPair::pack_forward_comm(int n, int *list, double *buf, int, int *) {
  for (int i = 0; i < n; ++i) {
    buf[2 * i] = owners[list[i]].rank;
    buf[2 * i + 1] = owners[list[i]].row;
  }
  return 2 * n;
}

void FixGLDPair::unpack_forward_comm(int n, int first, double *buf) {
  for (int i = 0; i < n; ++i) owners[first + i] = {int(buf[2 * i]), int(buf[2 * i + 1])};
}

gld::Particles FixGLDPair::particles() const {
  const auto flat = [](double **array) { return array ? array[0] : nullptr; };
  return {flat(atom->x),
          flat(atom->v),
          flat(atom->f),
          flat(array_atom),
          atom->rmass_flag ? atom->rmass : atom->mass,
          atom->rmass_flag ? nullptr : atom->type,
          update->dt,
          force->boltz * t_target / force->mvv2e,
          force->ftm2v};
}

void FixGLDPair::initial_integrate(int vflag) {
  check_timestep();
  if (!up_to_date) catch_up();
  if (ghosts_lag) comm->forward_comm();
  check_list_age();
  const double span = double(update->endstep - update->beginstep);
  const double done = span > 0 ? double(update->ntimestep - update->beginstep) / span : 0;
  t_target = t_start + done * (t_stop - t_start);

  gld::Particles now = particles();
  const std::array<double, 9> flow = flow_gradient();
  if (domain->deform_vremap) now.flow = flow.data();
  const bool tallies = vflag && thermo_virial;
  if (tallies && cvatom) now.virial = cvatom[0];
  with_model_errors([&] { bath->drift(now); });
  has_stepped = true;
  tallies ? sum_virial() : clear_virial();
}

void FixGLDPair::final_integrate() {
  bath_energy += bath->kick(particles());
  if (edited_between_steps) post_run();
}

void FixGLDPair::print_warnings() {
  for (const std::string &warning : bath->warnings)
    if (comm->me == 0)
      error->warning(FLERR, "Fix {} with {} {} on step {}: {}", style, form->file, path,
                     update->ntimestep, warning);
  bath->warnings.clear();
}

double FixGLDPair::compute_scalar() {
  double total = 0;
  MPI_Allreduce(&bath_energy, &total, 1, MPI_DOUBLE, MPI_SUM, world);
  return total;
}

double FixGLDPair::compute_vector(int index) {
  if (index < first_traffic) return bath->diagnostics()[index];
  if (index >= first_traffic + traffic_counts) return bath->diagnostics()[index - traffic_counts];
  const double traffic[] = {halo.traffic.messages, halo.traffic.bytes, halo.traffic.sums};
  double here = traffic[index - first_traffic], total = 0;
  MPI_Allreduce(&here, &total, 1, MPI_DOUBLE, MPI_SUM, world);
  return total / comm->nprocs;
}

// `temper` calls this after a swap, for which it has scaled the velocities. It also calls it before
// the first step of a restart, whose memory is at that temperature already.
void FixGLDPair::reset_target(double temperature) {
  if (has_stepped && t_target > 0) bath->rescale(std::sqrt(temperature / t_target));
  t_start = t_stop = t_target = temperature;
}

void *FixGLDPair::extract(const char *name, int &dim) {
  dim = 0;
  return std::strcmp(name, "t_target") == 0 ? &t_target : nullptr;
}

double FixGLDPair::memory_usage() {
  const int columns = size_peratom_cols + (cvatom ? virial_size : 0);
  return double(bath->bytes() + halo.bytes() +
                row.size() * (sizeof(int) + columns * sizeof(double)) +
                owners.capacity() * sizeof(gld::Owner) + listed_at.capacity() * sizeof(double));
}
