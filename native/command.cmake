# The mallocshim command: C# published ahead of time, so that it starts at once and needs no .NET where it is installed.
if(MALLOCSHIM_HAS_GLIBC)
    include(native/old_glibc/old_glibc.cmake)
    set(old_glibc_options "@${old_glibc_object}.options")
    set(runtime linux-${architecture})
else()
    set(runtime linux-musl-${architecture})
endif()

add_executable(mallocshim-measure native/measure.c ${old_glibc_object})
target_link_options(mallocshim-measure PRIVATE ${old_glibc_options})
target_compile_options(mallocshim-measure PRIVATE -O2 -Wall -Wextra -Werror)
set_target_properties(mallocshim-measure PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}")

# For another architecture, the command comes as a dotnet tool.
if(CMAKE_CROSSCOMPILING OR NOT MALLOCSHIM_COMMAND)
    return()
endif()

set(command "${MALLOCSHIM_DIST}/mallocshim")
set(packages "${PROJECT_BINARY_DIR}/command/packages.txt")
file(GLOB_RECURSE command_sources CONFIGURE_DEPENDS managed/MallocShim.Cli/* managed/MallocShim/*)
add_custom_command(
    OUTPUT "${command}"
    COMMAND "${MALLOCSHIM_DOTNET}" publish managed/MallocShim.Cli --nologo --verbosity quiet
            --artifacts-path "${PROJECT_BINARY_DIR}/command" --output "${PROJECT_BINARY_DIR}/command/out"
            --runtime ${runtime} -property:AsNativeCommand=true -property:Version=${PROJECT_VERSION}
            "-property:OldGlibcObject=${old_glibc_object}" "-property:PackageList=${packages}"
    COMMAND "${CMAKE_COMMAND}" -E rm -f "${command}"
    COMMAND "${CMAKE_COMMAND}" -E copy "${PROJECT_BINARY_DIR}/command/out/MallocShim.Cli" "${command}"
    DEPENDS ${command_sources} Directory.Build.props Directory.Packages.props global.json
            "${PROJECT_BINARY_DIR}/version" ${old_glibc_object}
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMENT "Compiling the mallocshim command"
    VERBATIM)

set(manual "${PROJECT_BINARY_DIR}/manual")
set(manual_files "${manual}/mallocshim.1" "${manual}/mallocshim.3" "${manual}/mallocshim.bash")
add_custom_command(
    OUTPUT ${manual_files}
    COMMAND "${command}" write-manual "${PROJECT_SOURCE_DIR}" "${manual}"
    DEPENDS "${command}" ${headers} docs/options.md native/exports.txt
    COMMENT "Writing the manual pages and the completion"
    VERBATIM)

set(notices "${MALLOCSHIM_DIST}/THIRD-PARTY-NOTICES.txt")
add_custom_command(
    OUTPUT "${notices}"
    COMMAND "${CMAKE_COMMAND}" "-DLIST=${packages}" "-DOUTPUT=${notices}" -P "${CMAKE_CURRENT_LIST_DIR}/notices.cmake"
    DEPENDS "${command}" native/notices.cmake
    COMMENT "Collecting the notices of the command's libraries"
    VERBATIM)

add_custom_target(mallocshim_command ALL DEPENDS "${command}" ${manual_files} "${notices}")
# The core restores the compiler's packages too, and the helper makes the same object. Neither should race with this.
add_dependencies(mallocshim_command mallocshim_core mallocshim-measure)

# The arguments go to each install().
function(install_command)
    # The command looks beside itself, so it lives with copies of what it needs, and bin/ has a link to it.
    set(home "${CMAKE_INSTALL_LIBEXECDIR}/mallocshim")
    install(PROGRAMS "${command}" DESTINATION "${home}" ${ARGN})
    install(TARGETS mallocshim-measure mymalloc_flat mallocshim_flat DESTINATION "${home}" ${ARGN})

    file(RELATIVE_PATH way_home "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBEXECDIR}/mallocshim/mallocshim")
    file(CREATE_LINK "${way_home}" "${PROJECT_BINARY_DIR}/mallocshim.link" SYMBOLIC)
    install(FILES "${PROJECT_BINARY_DIR}/mallocshim.link" TYPE BIN RENAME mallocshim ${ARGN})

    install(FILES "${notices}" DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/mallocshim" ${ARGN})
    install(FILES "${manual}/mallocshim.1" DESTINATION "${CMAKE_INSTALL_MANDIR}/man1" ${ARGN})
    install(FILES "${manual}/mallocshim.3" DESTINATION "${CMAKE_INSTALL_MANDIR}/man3" ${ARGN})
    install(FILES "${manual}/mallocshim.bash" RENAME mallocshim
        DESTINATION "${CMAKE_INSTALL_DATADIR}/bash-completion/completions" ${ARGN})
endfunction()

if(MALLOCSHIM_INSTALL)
    install_command()
    include(native/deb/package.cmake)
endif()
