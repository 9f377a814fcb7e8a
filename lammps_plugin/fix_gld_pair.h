// fix gld, for every form of core/forms.h. LAMMPS has a class FixGLD for its Prony form.
#pragma once

#include "core/forms.h"
#include "halo.h"

#include "atom.h"
#include "fix.h"

#include <array>
#include <set>

namespace LAMMPS_NS {

class FixGLDPair : public Fix {
public:
  FixGLDPair(LAMMPS *, int, char **);
  ~FixGLDPair() override;

  // fix_gld_pair.cpp: the run
  int setmask() override;
  void setup_post_neighbor() override;
  void setup(int) override;
  void post_neighbor() override;
  void initial_integrate(int) override;
  void final_integrate() override;
  void post_run() override;
  int pack_forward_comm(int, int *, double *, int, int *) override;
  void unpack_forward_comm(int, int, double *) override;
  double compute_scalar() override;
  double compute_vector(int) override;
  void reset_target(double) override;
  void *extract(const char *, int &) override;
  double memory_usage() override;

  // fix_gld_pair_input.cpp: the command, and what it asks of the system
  void init() override;

  // fix_gld_pair_flow.cpp: flow and stress
  void min_setup(int) override;

  // fix_gld_pair_state.cpp: per-atom state and restart files
  void grow_arrays(int) override;
  void copy_arrays(int, int, int) override;
  void set_arrays(int) override;
  int pack_exchange(int, double *) override;
  int unpack_exchange(int, double *) override;
  int pack_restart(int, double *) override;
  void unpack_restart(int, int) override;
  int size_restart(int) override;
  int maxsize_restart() override;
  void write_restart(FILE *) override;
  void restart(char *) override;

private:
  void start(bigint step);
  void catch_up();
  void renew_ghosts();
  std::vector<gld::Bond> bonds_of(const std::vector<int> &row_atom) const;
  void check_list_age() const;
  void print_warnings();
  template <class Work> void with_model_errors(const Work &);
  gld::Particles particles() const;

  void parse(int, char **);
  void parse_keyword(int, char **);
  void load_model();
  void extend_ghost_cutoff();
  void check_other_fixes();
  void check_timestep() const;
  void check_box() const;
  template <class Test> bool any_member(const Test &) const;

  std::array<double, 9> flow_gradient() const;
  void sum_virial();
  void clear_virial();

  void forget(int atom);
  template <class Visit> void each_carried(int atom, const Visit &);
  void keep_noise_keys_unique();
  std::uint32_t birth() const { return std::uint32_t(bath->clock.now - bath->clock.first); }
  std::size_t hash_atoms() const;
  void check_stored_style() const;

  double t_start = 0, t_stop = 0, t_target = 0;
  const gld::Form *form = nullptr;
  std::string path; // of the model's file
  gld::Bath::Requirements required;
  gld::Settings settings;
  gld::Threads threads;
  gld::Halo halo;
  std::unique_ptr<gld::Bath> bath;

  std::vector<int> row;           // [atom]: its row in the bath, or -1
  std::vector<gld::Owner> owners; // [atom or ghost]
  double bath_energy = 0;         // this rank's share
  double user_ghost_cutoff = 0, fix_ghost_cutoff = 0;
  std::string refusal; // why the restart file cannot be continued

  // A bath that has a virial keeps it in `cvatom`. `vatom` points to the same rows.
  static constexpr int virial_size = 9;
  bool has_virial = false; // the last step has tallied it; otherwise it is zero

  // Within a run, LAMMPS calls post_neighbor() after each change of the atoms. Between runs it does
  // not, so the fix keeps a hash of the atoms as it left them.
  bool up_to_date = false;
  bool has_stepped = false;
  std::size_t atoms_hash = 0;
  bool edited_between_steps = false; // by fix set
  bool ghosts_lag = false;           // another fix moves atoms after LAMMPS has updated the ghosts
  std::vector<double> listed_at;     // [atom][3], only if neigh_modify lets the list grow old
  std::set<std::string> warned_of;   // the IDs and styles of other fixes
};

// Collective. Whether test(atom) holds for any atom of the group.
template <class Test> bool FixGLDPair::any_member(const Test &test) const {
  int here = 0, anywhere = 0;
  for (int i = 0; i < atom->nlocal && !here; ++i) here = (atom->mask[i] & groupbit) && test(i);
  MPI_Allreduce(&here, &anywhere, 1, MPI_INT, MPI_MAX, world);
  return anywhere;
}

} // namespace LAMMPS_NS
