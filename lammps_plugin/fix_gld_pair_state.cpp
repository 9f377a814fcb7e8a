// The state that follows an atom between ranks, and the state in restart files.
#include "fix_gld_pair.h"

#include "lammps_compat.h"

#include "atom.h"
#include "domain.h"
#include "error.h"
#include "memory.h"

#include <string_view>
#include <utility>

using namespace LAMMPS_NS;

namespace {

const char *writer_of(double format) {
  for (const auto &[known, writer] : gld::restart_formats)
    if (known == format) return writer;
  return nullptr;
}

void check_restart_format(double stored, int expected) {
  if (stored == expected) return;
  if (!writer_of(stored))
    throw std::runtime_error(fmt::format(
        "the restart file has format {}, and this release reads format {}; update pygld", stored,
        expected));
  throw std::runtime_error(
      fmt::format("the restart file was written by the {} of fix gld, which the {} "
                  "cannot continue. Use another fix ID",
                  writer_of(stored), writer_of(expected)));
}

} // namespace

void FixGLDPair::grow_arrays(int nmax) {
  const int old = int(row.size());
  if (nmax <= old) return;
  row.resize(nmax);
  memory->grow(array_atom, nmax, size_peratom_cols, "gld:forces");
  if (virial_peratom_flag) vatom = memory->grow(cvatom, nmax, virial_size, "gld:virial");
  for (int i = old; i < nmax; ++i) forget(i);
}

// Calls visit(values, count) for all that goes with an atom beside its record. LAMMPS leaves the
// force behind, because it computes a new one next. A run with "pre no" does not.
template <class Visit> void FixGLDPair::each_carried(int i, const Visit &visit) {
  visit(array_atom[i], size_peratom_cols);
  visit(atom->f[i], 3);
  if (cvatom) visit(cvatom[i], virial_size);
}

void FixGLDPair::copy_arrays(int i, int j, int) {
  if (i == j) return;
  row[j] = std::exchange(row[i], -1);
  // The rows of each array lie one after the other.
  each_carried(i, [&](double *values, int count) {
    std::copy_n(values, count, values + std::ptrdiff_t(j - i) * count);
  });
}

void FixGLDPair::set_arrays(int i) {
  forget(i);
  std::fill_n(atom->f[i], 3, 0.0);
}

void FixGLDPair::forget(int i) {
  row[i] = -1;
  std::fill_n(array_atom[i], size_peratom_cols, 0.0);
  if (cvatom) std::fill_n(cvatom[i], virial_size, 0.0);
}

int FixGLDPair::pack_exchange(int i, double *buf) {
  double *end = buf + pack_restart(i, buf);
  each_carried(i, [&](double *values, int count) { end = std::copy_n(values, count, end); });
  return int(end - buf);
}

int FixGLDPair::unpack_exchange(int i, double *buf) {
  int size = int(buf[0]);
  row[i] = size > 1 ? bath->add_record(buf + 1, false) : -1;
  each_carried(i, [&](double *values, int count) {
    std::copy_n(buf + size, count, values);
    size += count;
  });
  return size;
}

// Collective. A particle's noise follows from its key: the ID that it had when it joined the bath,
// and the count of steps at that time. Two keys can only be equal if a new atom takes the former ID
// of one that was renumbered before its first step. That one has no memory yet, so it joins anew.
void FixGLDPair::keep_noise_keys_unique() {
  std::vector<double> record(bath->record_size()); // begins with the key's ID and birth
  const auto renumbered = [&](int i) {
    if (row[i] < 0) return false;
    bath->write_record(row[i], record.data());
    return record[0] != double(atom->tag[i]);
  };
  // The keys of two fixes know nothing of each other.
  for (const Fix *fix : modify->get_fix_list()) {
    const auto *other = dynamic_cast<const FixGLDPair *>(fix);
    if (other && other != this && other->settings.seed == settings.seed && any_member(renumbered))
      stop_all(error, FLERR, no_command,
               "Fix {}: the fixes {} and {} have the same seed, so renumbered atoms could share "
               "their noise; give each fix its own seed",
               style, id, other->id);
  }
  if (!any_member([&](int i) { return row[i] < 0; })) return;
  for (int i = 0; i < atom->nlocal; ++i)
    if (renumbered(i) && record[1] == birth()) forget(i);
}

// Of all that the rows and the neighbour list depend on. A ghost's other values are in the hash of
// its owner's rank.
std::size_t FixGLDPair::hash_atoms() const {
  std::size_t hash = 0;
  const auto add = [&](const auto *values, std::size_t count) {
    const std::string_view bytes(reinterpret_cast<const char *>(values), count * sizeof *values);
    hash = 31 * hash + std::hash<std::string_view>()(bytes);
  };
  const std::size_t nlocal = atom->nlocal;
  add(domain->h, 6);
  add(row.data(), nlocal);
  add(atom->mask, nlocal);
  add(atom->tag, nlocal + atom->nghost);
  add(atom->type, nlocal);
  if (nlocal > 0 && required.needs_ghosts()) add(atom->x[0], 3 * nlocal);
  for (std::size_t i = 0; required.bond_slots && i < nlocal; ++i)
    add(atom->bond_type[i], atom->num_bond[i]), add(atom->bond_atom[i], atom->num_bond[i]);
  return hash;
}

// An atom stores the count of its doubles and, if it is in the bath, its record.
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
  row[i] = stored[0] > 1 ? bath->add_record(stored + 1, true) : -1;
}

void FixGLDPair::write_restart(FILE *file) {
  const std::vector<double> state = bath->save(compute_scalar());
  if (comm->me != 0) return;
  const int bytes = int(state.size() * sizeof(double));
  fwrite(&bytes, sizeof bytes, 1, file);
  fwrite(state.data(), 1, bytes, file);
}

void FixGLDPair::restart(char *buffer) {
  const auto *state = reinterpret_cast<const double *>(buffer);
  try {
    check_restart_format(state[0], bath->restart_format());
    const double energy = bath->restore(state);
    bath_energy = comm->me == 0 ? energy : 0;
  } catch (const std::runtime_error &problem) {
    // LAMMPS keeps the fix if a caller catches the error, so init() repeats it.
    refusal = fmt::format("Fix {} with {} {}: {}", style, form->file, path, problem.what());
    stop_all(error, FLERR, whole_command, refusal);
  }
}

// LAMMPS matches stored state by ID and style name. The Prony form shares the name "gld", and
// stores per-atom state only.
void FixGLDPair::check_stored_style() const {
  const char *stored = ModifyAccess::stored_peratom(modify, id);
  if (!stored || !utils::strmatch(stored, "^gld")) return;
  if (!ModifyAccess::stored_global(modify, id))
    stop_all(error, FLERR, command_name,
             "Fix {}: the restart file's fix {} was written by the Prony form of fix gld, whose "
             "state is no displacement history. Use another fix ID to start without one",
             style, id);
  if (std::strcmp(stored, style) != 0)
    stop_all(error, FLERR, 2,
             "Fix {}: the restart file has fix {} under the name {}; use that name to continue it",
             style, id, stored);
}
