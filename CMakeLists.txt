# Builds gldplugin.so. pip builds it against the lammps wheel. For your own LAMMPS:
#   cmake -S . -B build -D LAMMPS_HEADER_DIR=/path/to/lammps/src && cmake --build build
cmake_minimum_required(VERSION 3.20)
project(pygld LANGUAGES CXX)

set(LAMMPS_HEADER_DIR "" CACHE PATH "The folder with LAMMPS's fix.h: its src, or include/lammps")
set(LAMMPS_SIZES smallbig CACHE STRING "As in the LAMMPS build: smallbig or bigbig")
set(LAMMPS_VERSION "" CACHE STRING "LAMMPS's date, as 20250722, if its headers do not tell")
option(BUILD_MPI "As in the LAMMPS build" ON)
option(BUILD_OMP "Use OpenMP threads" ON)
option(GLD_WERROR "Treat compiler warnings as errors" OFF)
option(GLD_CORE_TESTS "Build only the core's tests, with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
add_compile_options(-Wall -Wextra -fno-math-errno $<$<BOOL:${GLD_WERROR}>:-Werror>)
if(GLD_CORE_TESTS)
  add_compile_options(-Og -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

# The compiled pair sums of the correlations.
if(EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/native/CMakeLists.txt AND NOT GLD_CORE_TESTS)
  add_subdirectory(native)
endif()

set(core lammps_plugin/core)
add_library(gldcore STATIC
  ${core}/common/instruction_set.cpp ${core}/common/neighbor_list.cpp
  ${core}/common/text_reader.cpp ${core}/common/tridiagonal.cpp
  ${core}/tabulated/bath.cpp ${core}/tabulated/frequency_grid.cpp ${core}/tabulated/kernel_file.cpp
  ${core}/tabulated/polynomial.cpp ${core}/tabulated/solver_state.cpp
  ${core}/auxiliary/model_file.cpp ${core}/auxiliary/relaxation.cpp ${core}/auxiliary/self_pair.cpp
  ${core}/auxiliary/channels.cpp)
target_include_directories(gldcore PUBLIC lammps_plugin)

# The inner loops, once for each instruction set. One is picked at run time.
set(noise ${core}/common/simd/white_noise.cpp)
set(loops ${core}/common/simd/neighbors.cpp ${core}/tabulated/simd/kernels.cpp
  ${core}/auxiliary/simd/kernels.cpp ${core}/auxiliary/simd/self_pair.cpp ${core}/auxiliary/simd/channels.cpp)
set_source_files_properties(${noise} PROPERTIES COMPILE_OPTIONS -ffp-contract=off)
set_source_files_properties(${loops} PROPERTIES COMPILE_OPTIONS "-ffp-contract=fast;-fno-trapping-math")
function(add_instruction_set name bytes)
  add_library(gld_${name} OBJECT ${loops} ${noise})
  target_include_directories(gld_${name} PRIVATE lammps_plugin)
  target_compile_definitions(gld_${name} PRIVATE GLD_ISA=${name} GLD_VECTOR_BYTES=${bytes})
  target_compile_options(gld_${name} PRIVATE ${ARGN})
  target_sources(gldcore PRIVATE $<TARGET_OBJECTS:gld_${name}>)
endfunction()
add_instruction_set(portable 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_instruction_set(avx2 32 -mavx2 -mfma)
  add_instruction_set(avx512 64 -mavx512f -mavx512vl -mavx512dq -mfma)
  target_compile_definitions(gldcore PUBLIC GLD_X86)
endif()

if(GLD_CORE_TESTS)
  foreach(program core_test kernel_dump auxiliary_dump)
    add_executable(${program} tests/core/${program}.cpp)
    target_link_libraries(${program} gldcore)
  endforeach()
  return()
endif()

include(cmake/lammps.cmake)

# The plugin links against neither LAMMPS nor MPI: it uses those of the process that loads it.
add_library(gldplugin MODULE
  lammps_plugin/fix_gld_pair.cpp lammps_plugin/fix_gld_pair_input.cpp
  lammps_plugin/fix_gld_pair_state.cpp lammps_plugin/fix_gld_pair_flow.cpp
  lammps_plugin/halo.cpp lammps_plugin/plugin.cpp)
set_target_properties(gldplugin PROPERTIES PREFIX "" SUFFIX ".so")
target_link_libraries(gldplugin PRIVATE gldcore lammps_headers)
if(APPLE)
  target_link_options(gldplugin PRIVATE -undefined dynamic_lookup)
endif()

if(BUILD_OMP)
  find_package(OpenMP COMPONENTS CXX)
endif()
if(OpenMP_CXX_FOUND AND NOT LAMMPS_FROM_WHEEL)
  target_link_libraries(gldcore PUBLIC OpenMP::OpenMP_CXX)
elseif(OpenMP_CXX_FOUND AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # The wheel's LAMMPS brings GCC's OpenMP runtime, and a second one would compete with it.
  target_compile_options(gldcore PUBLIC -fopenmp)
endif()

if(SKBUILD)
  install(TARGETS gldplugin LIBRARY DESTINATION pygld/_lib)
else()
  install(TARGETS gldplugin LIBRARY DESTINATION lib/lammps/plugins)
endif()
