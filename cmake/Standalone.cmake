# The core without Python: an installable package, its benchmarks and its tests.

include(CheckCXXSourceRuns)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(default_isa baseline)
if(NOT CMAKE_CROSSCOMPILING)
  foreach(isa v3 v4)
    set(checks ${isa_flags_${isa}})
    list(TRANSFORM checks REPLACE "^-m(.*)" "__builtin_cpu_supports(\"\\1\")")
    list(JOIN checks " && " checks)
    check_cxx_source_runs("int main() { return !(${checks}); }" DELAYSPEC_RUNS_${isa})
    if(DELAYSPEC_RUNS_${isa})
      set(default_isa ${isa})
    endif()
  endforeach()
endif()
set(DELAYSPEC_ISA ${default_isa} CACHE STRING "baseline, v3 or v4; by default this machine's best")
option(DELAYSPEC_PROGRAMS "Build the benchmarks and tests" ON)

delayspec_add_core(core ${DELAYSPEC_ISA})
add_library(delayspec::core ALIAS core)
set_target_properties(core PROPERTIES OUTPUT_NAME delayspec)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/delayspec)
install(TARGETS core EXPORT targets)
install(DIRECTORY cpp/include/ DESTINATION include)
install(EXPORT targets NAMESPACE delayspec:: FILE delayspecTargets.cmake DESTINATION ${package_dir})
write_basic_package_version_file(delayspecConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/delayspecConfig.cmake ${PROJECT_BINARY_DIR}/delayspecConfigVersion.cmake
  DESTINATION ${package_dir})
install(FILES LICENSE THIRD_PARTY_NOTICES.md DESTINATION ${CMAKE_INSTALL_DOCDIR})

if(DELAYSPEC_PROGRAMS)
  enable_testing()
  foreach(source bench/cpp/bench_transform bench/cpp/bench_traces bench/cpp/bench_pdf
                 cpp/tests/test_core cpp/tests/test_operators cpp/tests/test_files
                 cpp/tests/test_buffers cpp/tests/test_eigenvalues)
    get_filename_component(program ${source} NAME)
    add_executable(${program} ${source}.cpp)
    target_include_directories(${program} PRIVATE cpp/tests cpp/src)
    target_link_libraries(${program} PRIVATE delayspec::core OpenMP::OpenMP_CXX)
    delayspec_set_warnings(${program})
  endforeach()
  # Eigen's allocator follows the instruction set, so matrices must come from code for the core's.
  delayspec_use_eigen(test_eigenvalues)
  target_compile_options(test_eigenvalues PRIVATE ${isa_flags_${DELAYSPEC_ISA}})
  add_test(NAME core COMMAND test_core)
  add_test(NAME operators COMMAND test_operators)
  add_test(NAME files COMMAND test_files)
  add_test(NAME buffers COMMAND test_buffers)
  add_test(NAME eigenvalues COMMAND test_eigenvalues)
endif()
