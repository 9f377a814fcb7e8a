// The implicit solvent: friction with memory, the noise that belongs to it, and the integrator.
// This is all that the LAMMPS side sees of the core.
#pragma once

#include "kernel_table.h"
#include "pair_list.h"
#include "progress.h"
#include "settings.h"

#include <memory>

namespace gld {

// The host's per-atom arrays and constants.
struct Particles {
  double *x, *v;       // [atom][3]; x includes the ghosts
  const double *f;     // [atom][3], the conservative forces
  double *bath_forces; // [atom][6]: friction and random force of the step
  const double *mass;  // [atom] or, with `type`, [type]
  const int *type;
  double dt;
  double kT;    // in units of mass velocity^2
  double ftm2v; // force time / mass, as a velocity
};

// Functions that say "collective" must be called by all ranks. They throw std::runtime_error on
// all ranks or on none.
class Bath {
public:
  static std::unique_ptr<Bath> create(const KernelTable &kernel, const Settings &settings,
                                      Network &network, Team &team);
  virtual ~Bath() = default;

  Progress progress;
  double filter_error = 0;

  // A particle's memory as numbers, to move or store it.
  virtual int record_size() const = 0;
  virtual void write_record(int row, double *record) const = 0;
  virtual int add_record(const double *record, bool with_window) = 0;

  // Collective. Row i now belongs to atom row_atom[i], and continues the row old_row[i] or, where
  // that is negative, starts without a history under the ID ids[i].
  virtual void arrange(std::vector<int> row_atom, std::vector<int> old_row,
                       const std::vector<std::int64_t> &ids, PairList pairs) = 0;

  // Collective. Takes x to the next step, and v to the displacement over dt.
  virtual void drift(const Particles &particles) = 0;
  // Completes v with the new forces. Returns the energy that this rank's particles gave the bath.
  virtual double kick(const Particles &particles) = 0;

  virtual std::size_t frequencies() const = 0;
  virtual std::size_t bytes() const = 0;
};

} // namespace gld
