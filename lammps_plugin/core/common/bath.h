// The interface between the fix and a memory model. A bath is the implicit solvent: friction with
// memory, the noise that belongs to it, and the integrator.
#pragma once

#include "neighbor_list.h"
#include "text.h"

#include <memory>

namespace gld {

constexpr int max_window = 1000;

// The choices of the fix command that reach the core.
struct Settings {
  std::uint32_t seed = 1;
  int dimension = 3;
  int bond_slots = 0; // the most bonds that an atom can hold
  bool double_precision = false;
  InstructionSet instruction_set = InstructionSet::portable;

  // The tabulated model's noise
  double tolerance = 1e-3;
  bool lanczos = false;
  int window = 1;
  bool stop_if_indefinite = false;
};

// The host's per-atom arrays and constants.
struct Particles {
  double *x, *v;       // [atom][3]; x includes the ghosts
  const double *f;     // [atom][3], the conservative forces
  double *bath_forces; // [atom][6]: two parts that add up to the bath's force in this step
  const double *mass;  // [atom] or, with `mass_index`, [mass_index[atom]]
  const int *mass_index;
  double dt;
  double kT;    // in units of mass velocity^2
  double ftm2v; // force time / mass, as a velocity

  // For a bath that conserves momentum, and the second for one with bonds too; either may be null.
  const double *flow = nullptr; // [a][b]: dv_a/dx_b of the flow that a deforming box sets up
  // [atom][xx yy zz xy xz yz yx zx zy]: gets the sum of f_a r_b over the links of the atom's modes,
  // where f is the force on the neighbour and r the way to it.
  double *virial = nullptr;

  double mass_of(std::size_t atom) const { return mass[mass_index ? mass_index[atom] : atom]; }
  Motion motion(const std::vector<int> &row_atom) const {
    return {x, v, bath_forces, f, mass, mass_index, row_atom.data(), dt, dt / 2 * ftm2v};
  }
};

// The particles of a bath after the host has moved atoms between ranks and in memory.
struct Layout {
  std::vector<int> row_atom;  // [row]: its index in the host's arrays
  std::vector<int> old_row;   // [row]: the row that it continues, or -1 for a new particle
  std::vector<NoiseKey> keys; // [row]: read for new particles only
  const int *type;            // [atom or ghost]
  NeighborList neighbors;
  std::vector<Bond> bonds = {}; // [row][slot], if the bath requires them
};

// Functions marked "collective" must be called by all ranks. They throw std::runtime_error on all
// ranks or on none.
class Bath {
public:
  virtual ~Bath() = default;

  // The noise is a function of this count of steps. It starts at the step number of the first run
  // and then counts on its own, so that reset_timestep and minimize do not disturb the noise.
  struct Clock {
    bool started = false;
    std::int64_t now = 0, first = 0;
  } clock;
  std::vector<std::string> warnings; // for the host to print and clear

  // What the model's file asks of the run.
  struct Requirements {
    std::string units;
    double cutoff = 0;               // of the pair memory; 0 without one
    double timestep = 0;             // 0 for any
    bool conserves_momentum = false; // it then follows a flow
    int bond_slots = 0;              // of each row, if bonds have memory

    bool has_virial() const { return conserves_momentum || bond_slots; }
    bool needs_ghosts() const { return cutoff > 0 || bond_slots; }
  };
  virtual Requirements requirements() const = 0;
  virtual std::string summary() const = 0; // for the log

  // A particle's state as numbers, to send or store it. The first two are its key's id and birth.
  virtual int record_size() const = 0;
  virtual void write_record(int row, double *record) const = 0;
  virtual int add_record(const double *record, bool from_restart) = 0; // returns the new row

  // Names the layout of the records and of save(); see `restart_formats` in ../forms.h.
  virtual int restart_format() const = 0;
  // The state that belongs to no particle, with the energy given to the bath so far. Its first
  // number is the restart format. restore() returns that energy, or throws if the model differs.
  virtual std::vector<double> save(double energy) const = 0;
  virtual double restore(const double *state) = 0;

  // Collective. Follows every change of the host's atoms or ghosts.
  virtual void arrange(Layout layout) = 0;
  // Collective. Comes before a run, once the rows are arranged.
  virtual void setup(const Particles &) {}
  // Multiplies the memory by the factor by which the host has multiplied all velocities.
  virtual void rescale(double factor) = 0;
  // Collective. Takes x to the next step, and v to the displacement over dt. If it throws, nothing
  // has moved.
  virtual void drift(const Particles &particles) = 0;
  // Completes v with the new forces. Returns the energy that this rank's particles gave the bath.
  virtual double kick(const Particles &particles) = 0;

  // The model's entries of the fix's global vector; see docs/fix_gld.md.
  virtual std::vector<double> diagnostics() const = 0;
  virtual std::size_t bytes() const = 0;
};

} // namespace gld
