# Defines the target lammps_headers: LAMMPS's and MPI's headers, and LAMMPS's version.
add_library(lammps_headers INTERFACE)

if(NOT LAMMPS_HEADER_DIR)
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c [[
from importlib.metadata import files
for package, header in ("lammps", "fix.h"), ("mpich", "mpi.h"):
    print(next(f for f in files(package) if f.name == header).locate().resolve().parent, end=";")
]]
    OUTPUT_VARIABLE folders RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    message(FATAL_ERROR "Set LAMMPS_HEADER_DIR to the folder with LAMMPS's fix.h, "
                        "or install 'lammps[mpi]' for ${Python_EXECUTABLE}")
  endif()
  list(GET folders 0 LAMMPS_HEADER_DIR)
  list(GET folders 1 mpi_headers)
  set(LAMMPS_FROM_WHEEL TRUE)
elseif(NOT EXISTS "${LAMMPS_HEADER_DIR}/fix.h")
  message(FATAL_ERROR "LAMMPS_HEADER_DIR=${LAMMPS_HEADER_DIR} has no fix.h; name LAMMPS's src folder")
elseif(BUILD_MPI)
  set(MPI_CXX_SKIP_MPICXX TRUE)
  find_package(MPI REQUIRED COMPONENTS CXX)
  # A compiler that is itself an MPI wrapper needs no folder.
  set(mpi_headers ${MPI_CXX_INCLUDE_DIRS})
endif()

if(NOT BUILD_MPI)
  set(LAMMPS_FROM_WHEEL FALSE) # at most its headers serve, since the wheel's LAMMPS has MPI
  set(mpi_headers "${LAMMPS_HEADER_DIR}/STUBS")
  if(NOT EXISTS "${mpi_headers}/mpi.h")
    set(mpi_headers "${PROJECT_SOURCE_DIR}/lammps_plugin/serial")
  endif()
endif()

# A source tree has version.h, and an installation has CMake's version file.
file(GLOB version_files "${LAMMPS_HEADER_DIR}/../../cmake/LAMMPS/LAMMPSConfigVersion.cmake"
     "${LAMMPS_HEADER_DIR}/../../lib*/cmake/LAMMPS/LAMMPSConfigVersion.cmake")
if(NOT LAMMPS_VERSION AND EXISTS "${LAMMPS_HEADER_DIR}/version.h")
  file(READ "${LAMMPS_HEADER_DIR}/version.h" text)
  if(text MATCHES "LAMMPS_VERSION \"([0-9]+) ([A-Z][a-z][a-z])[a-z]* ([0-9]+)")
    string(FIND "JanFebMarAprMayJunJulAugSepOctNovDec" ${CMAKE_MATCH_2} month)
    math(EXPR LAMMPS_VERSION "${CMAKE_MATCH_3} * 10000 + (${month} / 3 + 1) * 100 + ${CMAKE_MATCH_1}")
  endif()
elseif(NOT LAMMPS_VERSION AND version_files)
  list(GET version_files 0 version_file)
  file(READ "${version_file}" text)
  if(text MATCHES "set\\(PACKAGE_VERSION \"([0-9]+)\\.([0-9]+)\\.([0-9]+)")
    math(EXPR LAMMPS_VERSION "${CMAKE_MATCH_1} * 10000 + ${CMAKE_MATCH_2} * 100 + ${CMAKE_MATCH_3}")
  elseif(text MATCHES "set\\(PACKAGE_VERSION \"([0-9]+)\"") # the form of 29 Aug 2024
    set(LAMMPS_VERSION ${CMAKE_MATCH_1})
  endif()
endif()
if(NOT LAMMPS_VERSION)
  message(FATAL_ERROR "Cannot tell the version of ${LAMMPS_HEADER_DIR}; set LAMMPS_VERSION=YYYYMMDD")
elseif(LAMMPS_VERSION LESS 20240829)
  message(FATAL_ERROR "LAMMPS ${LAMMPS_VERSION} is too old. "
                      "The plugin supports LAMMPS 29 Aug 2024 and 22 Jul 2025")
elseif(NOT LAMMPS_VERSION MATCHES "^(20240829|20250722)$")
  message(WARNING "LAMMPS ${LAMMPS_VERSION} is untested. "
                  "The plugin supports LAMMPS 29 Aug 2024 and 22 Jul 2025")
endif()
message(STATUS "Building for LAMMPS ${LAMMPS_VERSION} in ${LAMMPS_HEADER_DIR}")

# The wheel of 29 Aug 2024 has GCC's old std::string, which shows as "Ss" in its symbols' names.
set(wheel_library "${LAMMPS_HEADER_DIR}/../../liblammps.so")
if(EXISTS "${wheel_library}")
  file(STRINGS "${wheel_library}" symbol REGEX "^_ZN9LAMMPS_NS5Error12universe_all" LIMIT_COUNT 1)
  if(symbol MATCHES "universe_allERKSs")
    add_compile_definitions(_GLIBCXX_USE_CXX11_ABI=0)
  endif()
endif()

string(TOUPPER "${LAMMPS_SIZES}" sizes)
target_include_directories(lammps_headers SYSTEM INTERFACE "${LAMMPS_HEADER_DIR}" ${mpi_headers})
target_compile_definitions(lammps_headers INTERFACE
  LAMMPS_${sizes} GLD_LAMMPS_VERSION=${LAMMPS_VERSION} MPICH_SKIP_MPICXX OMPI_SKIP_MPICXX)
