# pip builds in a fresh folder, with its headers at a fresh path, so no build tool could tell that
# nothing has changed. Finished modules are therefore kept, under a digest of all that went in.

set(DELAYSPEC_KEPT "${PROJECT_SOURCE_DIR}/build/kept" CACHE STRING "For finished modules; or empty")

file(GLOB_RECURSE inputs "${PROJECT_SOURCE_DIR}/cpp/*" "${PROJECT_SOURCE_DIR}/cmake/*")
# In a build folder that lasts, an edit must renew the digest. Otherwise it would be ignored, or its
# module kept under the digest of the old sources.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${inputs})
set(recipe "")
foreach(input IN LISTS inputs ITEMS "${PROJECT_SOURCE_DIR}/CMakeLists.txt"
                                    "${DELAYSPEC_POCKETFFT_HEADER}")
  file(SHA256 "${input}" digest)
  string(APPEND recipe "${digest}")
endforeach()
cmake_host_system_information(RESULT system QUERY OS_NAME OS_RELEASE)
string(TOUPPER "${CMAKE_BUILD_TYPE}" build_type)
foreach(name system CMAKE_SYSTEM_PROCESSOR CMAKE_CXX_COMPILER CMAKE_CXX_COMPILER_VERSION
             CMAKE_CXX_FLAGS CMAKE_CXX_FLAGS_${build_type} CMAKE_MODULE_LINKER_FLAGS DELAYSPEC_WERROR
             Eigen3_VERSION pybind11_VERSION Python_VERSION Python_SOABI)
  string(APPEND recipe "|${${name}}")
endforeach()
string(SHA256 digest "${recipe}")

set(kept_folder "")
if(DELAYSPEC_KEPT)
  file(GLOB outdated "${DELAYSPEC_KEPT}/${Python_SOABI}-*")
  set(folder "${DELAYSPEC_KEPT}/${Python_SOABI}-${digest}")
  list(REMOVE_ITEM outdated "${folder}")
  # The sources may be read-only.
  execute_process(COMMAND "${CMAKE_COMMAND}" -E make_directory "${folder}" ERROR_QUIET)
  execute_process(COMMAND "${CMAKE_COMMAND}" -E touch "${folder}/.writable"
    RESULT_VARIABLE read_only ERROR_QUIET)
  if(NOT read_only)
    set(kept_folder "${folder}")
    file(REMOVE_RECURSE ${outdated} "${folder}/.writable")
  endif()
endif()

function(delayspec_keep target)
  if(kept_folder)
    string(RANDOM unique)
    add_custom_command(TARGET ${target} POST_BUILD VERBATIM
      COMMAND "${CMAKE_COMMAND}" -E copy "$<TARGET_FILE:${target}>" "${kept_folder}/${unique}"
      COMMAND "${CMAKE_COMMAND}" -E rename "${kept_folder}/${unique}"
              "${kept_folder}/$<TARGET_FILE_NAME:${target}>")
  endif()
endfunction()
