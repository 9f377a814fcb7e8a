// What the plugin needs of LAMMPS beyond its installed headers, and all that differs between the
// supported releases.
#pragma once

#include "comm.h"
#include "error.h"
#include "fix.h"
#include "modify.h"
#include "neighbor.h"

#include <cstring>

#if __has_include("lammpsplugin.h")
#include "lammpsplugin.h"
#else
extern "C" {
typedef void *(lammpsplugin_factory2)(void *, int, char **);
typedef struct {
  const char *version, *style, *name, *info, *author;
  union {
    lammpsplugin_factory2 *v2;
  } creator;
  void *handle;
} lammpsplugin_t;
typedef void (*lammpsplugin_regfunc)(lammpsplugin_t *, void *);
}
#endif

namespace LAMMPS_NS {

// Error::all() and Error::one(). `blamed` is the index of the argument that the message points at,
// or one of these constants. LAMMPS 29 Aug 2024 has no such pointer.
#if GLD_LAMMPS_VERSION >= 20250722
constexpr int whole_command = Error::NOPOINTER, no_command = Error::NOLASTLINE,
              command_name = Error::ARGZERO;

template <class... Args>
void stop_all(Error *error, const char *file, int line, int blamed, const Args &...message) {
  error->all(file, line, blamed, message...);
}
template <class... Args>
void stop_one(Error *error, const char *file, int line, int blamed, const Args &...message) {
  error->one(file, line, blamed, message...);
}
#else
constexpr int whole_command = 0, no_command = 0, command_name = 0;

template <class... Args>
void stop_all(Error *error, const char *file, int line, int, const Args &...message) {
  error->all(file, line, message...);
}
template <class... Args>
void stop_one(Error *error, const char *file, int line, int, const Args &...message) {
  error->one(file, line, message...);
}
#endif

// Protected members have no accessors, but a derived class may form pointers to them.
struct CommAccess : Comm {
  // Set by "comm_modify group": only that group gets ghosts.
  static int ghost_group(const Comm *comm) { return comm->*&CommAccess::bordergroup; }
};

struct NeighborAccess : Neighbor {
  // Neighbor asks these fixes whether to rebuild its lists. It collects them in a run's setup, so
  // with "pre no" it would still point to a fix that has since been replaced.
  static void collect_fixes(Neighbor *neighbor, Modify *modify) {
    auto &fixes = neighbor->*&NeighborAccess::fixchecklist;
    fixes.clear();
    for (Fix *fix : modify->get_fix_list())
      if (fix->force_reneighbor) fixes.push_back(fix);
    neighbor->*&NeighborAccess::must_check = 1;
  }
};

struct ModifyAccess : Modify {
  // The style of the fix with this ID whose state a restart file has left waiting, or null.
  static const char *stored_global(const Modify *modify, const char *id) {
    return find(id, modify->nfix_restart_global, modify->*&ModifyAccess::id_restart_global,
                modify->*&ModifyAccess::style_restart_global);
  }
  static const char *stored_peratom(const Modify *modify, const char *id) {
    return find(id, modify->nfix_restart_peratom, modify->*&ModifyAccess::id_restart_peratom,
                modify->*&ModifyAccess::style_restart_peratom);
  }

private:
  static const char *find(const char *id, int count, char **ids, char **styles) {
    for (int i = 0; i < count; ++i)
      if (std::strcmp(id, ids[i]) == 0) return styles[i];
    return nullptr;
  }
};

} // namespace LAMMPS_NS
