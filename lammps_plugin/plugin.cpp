// Registers fix gld and fix gld/pair, after making sure that this LAMMPS is the one built for.
#include "fix_gld_pair.h"
#include "lammps_compat.h"

#include "error.h"
#include "lammps.h"
#include "library.h"

#include <cstdio>

using namespace LAMMPS_NS;

namespace {

Modify::FixCreator prony_creator = nullptr;

Fix *create_pair_form(LAMMPS *lmp, int narg, char **arg) { return new FixGLDPair(lmp, narg, arg); }

// The plugin takes "Tstart Tstop seed table|auxiliary FILE", and LAMMPS's Prony form takes
// "Tstart Tstop N_k seed pprony ...".
Fix *create_either_form(LAMMPS *lmp, int narg, char **arg) {
  const bool prony = narg > 6 && utils::is_integer(arg[6]);
  if (!prony || !prony_creator) return create_pair_form(lmp, narg, arg);
  const char *stored = ModifyAccess::stored_global(lmp->modify, arg[0]);
  if (stored && std::strcmp(stored, arg[2]) == 0)
    stop_all(lmp->error, FLERR, command_name,
             "The restart file's fix {} was written by the table form or the auxiliary form "
             "of fix gld, which the Prony form cannot continue. Use another fix ID",
             arg[0]);
  return prony_creator(lmp, narg, arg);
}

// Uses the C interface alone, since the layout of LAMMPS's classes is what is in doubt.
std::string mismatch(void *lmp) {
  if (const int version = lammps_version(lmp); version != GLD_LAMMPS_VERSION)
    return "LAMMPS " + std::to_string(GLD_LAMMPS_VERSION) + ", but this is LAMMPS " +
           std::to_string(version);
  if (lammps_extract_setting(lmp, "tagint") != sizeof(tagint) ||
      lammps_extract_setting(lmp, "bigint") != sizeof(bigint))
    return "a LAMMPS with other integer sizes (LAMMPS_SIZES)";

  char library[16384] = ""; // MPICH's limit is the longest, at 8192
  int length = 0;
  MPI_Get_library_version(library, &length);
  const auto has = [&](const char *word) { return std::strstr(library, word) != nullptr; };
#if defined(MPI_STUBS)
  const bool same = has("STUBS");
#elif defined(MPICH_VERSION)
  const bool same = !has("STUBS") && !has("Open MPI");
#else
  const bool same = !has("STUBS") && !has("MPICH");
#endif
  return same ? ""
              : "another MPI than this LAMMPS's " +
                    std::string(library, std::strcspn(library, ",\n"));
}

} // namespace

extern "C" __attribute__((visibility("default"))) void
lammpsplugin_init(void *instance, void *handle, void *registrar) {
  if (const std::string built_for = mismatch(instance); !built_for.empty()) {
    std::fprintf(stderr,
                 "pygld: fix gld was not loaded. The plugin was built for %s. Build it with CMake "
                 "against this LAMMPS, and set PYGLD_PLUGIN to that build.\n",
                 built_for.c_str());
    return;
  }

  auto *lmp = static_cast<LAMMPS *>(instance);
  auto &creators = *lmp->modify->fix_map;
  const auto known = creators.find("gld");
  if (creators.count("gld/pair")) return; // this plugin, or another build of it, is loaded
  if (known != creators.end()) {
    prony_creator = known->second;
    creators.erase(known); // the built-in form stays, so "overriding" it deserves no warning
  }

  const std::pair<const char *, Modify::FixCreator> styles[] = {{"gld", create_either_form},
                                                                {"gld/pair", create_pair_form}};
  for (const auto &[name, creator] : styles) {
    lammpsplugin_t plugin{};
    plugin.version = lmp->version;
    plugin.style = "fix";
    plugin.name = name;
    plugin.info = name[3] ? "fix gld/pair" : "fix gld with pair memory";
    plugin.author = "the pygld developers";
    plugin.creator.v2 = reinterpret_cast<lammpsplugin_factory2 *>(creator);
    plugin.handle = handle;
    reinterpret_cast<lammpsplugin_regfunc>(registrar)(&plugin, lmp);
    creators[name] = creator; // LAMMPS skips a style that an earlier instance has registered
  }
}
