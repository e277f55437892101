find_package(pybind11 CONFIG REQUIRED)

set(default_isas baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  list(APPEND default_isas v3 v4)
endif()
set(DELAYSPEC_ISAS "${default_isas}" CACHE STRING "Instruction sets to build, baseline among them")

# The bindings hold no arithmetic: compile them once, for the baseline.
file(GLOB binding_sources CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/bindings/*.cpp")
list(FILTER binding_sources EXCLUDE REGEX "/module\\.cpp$")
add_library(bindings OBJECT ${binding_sources})
set_target_properties(bindings PROPERTIES
  POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_compile_features(bindings PRIVATE cxx_std_17)
target_compile_options(bindings PRIVATE -Os)
target_include_directories(bindings PRIVATE cpp/include cpp/src)
target_link_libraries(bindings PRIVATE pybind11::module)
delayspec_set_warnings(bindings)

foreach(isa IN LISTS DELAYSPEC_ISAS)
  delayspec_add_core(core_${isa} ${isa})
  pybind11_add_module(_core_${isa} NO_EXTRAS cpp/bindings/module.cpp $<TARGET_OBJECTS:bindings>)
  target_compile_definitions(_core_${isa} PRIVATE DELAYSPEC_MODULE=_core_${isa})
  target_compile_options(_core_${isa} PRIVATE -Os)
  target_link_libraries(_core_${isa} PRIVATE core_${isa})
  # Several of these modules share a process. None may pick up another's inline functions.
  if(CMAKE_SYSTEM_NAME STREQUAL Linux)
    target_link_options(_core_${isa} PRIVATE LINKER:--exclude-libs,ALL)
  endif()
  delayspec_set_warnings(_core_${isa})
  install(TARGETS _core_${isa} DESTINATION delayspec)
endforeach()
