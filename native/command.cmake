# The mallocshim command: C# published ahead of time, so that it starts at once and needs no .NET where it is installed.
add_executable(mallocshim-measure native/measure.c)
target_compile_options(mallocshim-measure PRIVATE -O2 -Wall -Wextra -Werror)
set_target_properties(mallocshim-measure PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}")

# For another architecture, the command comes as a dotnet tool.
if(CMAKE_CROSSCOMPILING OR NOT MALLOCSHIM_COMMAND)
    return()
endif()

set(command "${MALLOCSHIM_DIST}/mallocshim")
file(GLOB_RECURSE command_sources CONFIGURE_DEPENDS managed/MallocShim.Cli/* managed/MallocShim/*)
add_custom_command(
    OUTPUT "${command}"
    COMMAND "${MALLOCSHIM_DOTNET}" publish managed/MallocShim.Cli --nologo --verbosity quiet
            --artifacts-path "${PROJECT_BINARY_DIR}/command" --output "${PROJECT_BINARY_DIR}/command/out"
            --runtime linux-${architecture} -property:AsNativeCommand=true
    COMMAND "${CMAKE_COMMAND}" -E rm -f "${command}"
    COMMAND "${CMAKE_COMMAND}" -E copy "${PROJECT_BINARY_DIR}/command/out/MallocShim.Cli" "${command}"
    DEPENDS ${command_sources} Directory.Build.props Directory.Packages.props global.json
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMENT "Compiling the mallocshim command"
    VERBATIM)
add_custom_target(mallocshim_command ALL DEPENDS "${command}")
# Both restore the compiler's packages, and should not race to.
add_dependencies(mallocshim_command mallocshim_core)

if(MALLOCSHIM_INSTALL)
    # The command looks beside itself, so it lives with copies of what it needs, and bin/ has a link to it.
    set(home "${CMAKE_INSTALL_LIBEXECDIR}/mallocshim")
    install(PROGRAMS "${command}" DESTINATION "${home}")
    install(TARGETS mallocshim-measure mymalloc_flat mallocshim_flat DESTINATION "${home}")

    file(RELATIVE_PATH way_home "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBEXECDIR}/mallocshim/mallocshim")
    file(CREATE_LINK "${way_home}" "${PROJECT_BINARY_DIR}/mallocshim.link" SYMBOLIC)
    install(FILES "${PROJECT_BINARY_DIR}/mallocshim.link" TYPE BIN RENAME mallocshim)
endif()
