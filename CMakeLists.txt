# The native build: C# to one object file, then that object and the C glue to libraries.
# docs/runtime-free.md explains each step.
cmake_minimum_required(VERSION 3.21)

file(STRINGS Directory.Build.props version REGEX "<Version>")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(MallocShim VERSION ${version} LANGUAGES C)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
    message(FATAL_ERROR "MallocShim needs Linux with glibc (on Windows, use WSL).")
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
    set(architecture x64)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
    set(architecture arm64)
else()
    message(FATAL_ERROR "MallocShim needs x86-64 or arm64, not ${CMAKE_SYSTEM_PROCESSOR}.")
endif()

find_program(MALLOCSHIM_DOTNET dotnet)
if(NOT MALLOCSHIM_DOTNET)
    message(FATAL_ERROR "MallocShim needs the .NET 10 SDK, and dotnet is not on the PATH.")
endif()

include(GNUInstallDirs)
file(GLOB headers CONFIGURE_DEPENDS native/include/*.h native/include/*.hpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${headers} native/exports.txt)

# A project that takes this one in gets the libraries alone.
option(MALLOCSHIM_INSTALL "Install the headers, the libraries and the package files" ${PROJECT_IS_TOP_LEVEL})
if(PROJECT_IS_TOP_LEVEL)
    set(MALLOCSHIM_DIST "${PROJECT_BINARY_DIR}/dist" CACHE PATH "The flat folder that gets the headers and libraries")
    file(COPY ${headers} DESTINATION "${MALLOCSHIM_DIST}")
endif()

# The allocator itself.
option(MALLOCSHIM_CHECKED "Keep the core's assertions, which cost time" OFF)
if(MALLOCSHIM_CHECKED)
    set(checked ON)
else()
    set(checked OFF)
endif()
set(core_project "${PROJECT_SOURCE_DIR}/managed/MallocShim.Core/MallocShim.Core.csproj")
set(core_object "${PROJECT_BINARY_DIR}/core.o")
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS managed/MallocShim.Core/*.cs)
add_custom_command(
    OUTPUT "${core_object}"
    COMMAND "${MALLOCSHIM_DOTNET}" msbuild "${core_project}" -restore -nologo -verbosity:quiet -target:CompileObject
            -property:Configuration=Release "-property:ArtifactsPath=${PROJECT_BINARY_DIR}/managed"
            "-property:ObjectFile=${core_object}" "-property:ObjectArchitecture=${architecture}"
            -property:Checked=${checked}
    DEPENDS ${core_sources} "${core_project}" Directory.Build.props global.json
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    COMMENT "Compiling the C# core for ${architecture}"
    VERBATIM)
add_custom_target(mallocshim_core DEPENDS "${core_object}")

# Sets `symbols` to what native/exports.txt lists under the given sections.
function(read_exports)
    file(STRINGS native/exports.txt lines REGEX "^[^#]")
    foreach(line IN LISTS lines)
        if(line MATCHES "^\\[(.*)\\]$")
            set(section "${CMAKE_MATCH_1}")
        elseif(section IN_LIST ARGN)
            list(APPEND found "${line}")
        endif()
    endforeach()
    set(symbols "${found}" PARENT_SCOPE)
endfunction()

# Adds lib<name>.so and lib<name>.a, as the targets MallocShim::<name> and MallocShim::<name>_static.
function(add_allocator_library name)
    cmake_parse_arguments(arg "" "" "GLUE;EXPORTS;SHARED_EXPORTS" ${ARGN})
    read_exports(${arg_EXPORTS})

    add_library(${name}_glue OBJECT ${arg_GLUE})
    set(archive_glue "$<FILTER:$<TARGET_OBJECTS:${name}_glue>,EXCLUDE,glue_new>")
    target_compile_options(${name}_glue PRIVATE -O2 -g -Wall -Wextra -Werror -ffunction-sections)
    set_target_properties(${name}_glue PROPERTIES
        POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden INTERPROCEDURAL_OPTIMIZATION OFF)

    # One object with only what the exports reach, and every other symbol made local.
    set(object "${PROJECT_BINARY_DIR}/${name}.o")
    list(TRANSFORM symbols PREPEND "--require-defined=" OUTPUT_VARIABLE required)
    list(TRANSFORM symbols PREPEND "--keep-global-symbol=" OUTPUT_VARIABLE kept)
    add_custom_command(
        OUTPUT "${object}"
        COMMAND "${CMAKE_LINKER}" -r --force-group-allocation --gc-sections ${required}
                "--script=${PROJECT_SOURCE_DIR}/native/archive.ld"
                "${archive_glue}" "${core_object}" -o "${object}"
        COMMAND "${CMAKE_OBJCOPY}" --strip-unneeded ${kept} "${object}"
        DEPENDS $<TARGET_OBJECTS:${name}_glue> "${core_object}" native/exports.txt native/archive.ld
        COMMAND_EXPAND_LISTS VERBATIM)
    add_library(${name}_static STATIC "${object}")

    # The script names no version: a versioned malloc would not replace libc's.
    read_exports(${arg_EXPORTS} ${arg_SHARED_EXPORTS})
    set(version_script "${PROJECT_BINARY_DIR}/${name}.map")
    file(CONFIGURE OUTPUT "${version_script}" CONTENT "{ global: ${symbols}; local: *; };\n")

    # The copy in the flat folder has no version in its name, so that it works as one file wherever it is put.
    set(shared_libraries ${name})
    if(PROJECT_IS_TOP_LEVEL)
        list(APPEND shared_libraries ${name}_flat)
    endif()
    foreach(target IN LISTS shared_libraries)
        add_library(${target} SHARED $<TARGET_OBJECTS:${name}_glue> "${core_object}")
        # With "defs", any C# that needs the runtime is a link error.
        target_link_options(${target} PRIVATE
            "LINKER:--version-script=${version_script}" LINKER:--gc-sections
            LINKER:-z,defs LINKER:-z,now LINKER:-z,noexecstack LINKER:-z,nodelete LINKER:-z,initfirst)
        set_target_properties(${target} PROPERTIES LINK_DEPENDS "${version_script}")
    endforeach()
    set_target_properties(${name} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})

    foreach(target IN LISTS shared_libraries ITEMS ${name}_static)
        add_dependencies(${target} mallocshim_core ${name}_glue)
        set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} LINKER_LANGUAGE C)
        target_include_directories(${target} INTERFACE
            "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/native/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
    endforeach()
    if(PROJECT_IS_TOP_LEVEL)
        set_target_properties(${name}_flat ${name}_static PROPERTIES
            LIBRARY_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}" ARCHIVE_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}")
    endif()
    add_library(MallocShim::${name} ALIAS ${name})
    add_library(MallocShim::${name}_static ALIAS ${name}_static)
endfunction()

set(glue native/glue.c native/glue_os.c native/glue_checker.c)
add_allocator_library(mymalloc GLUE ${glue} native/glue_arena.c EXPORTS my_malloc.h mymalloc.h mallocshim.h memgrind)
add_allocator_library(mallocshim GLUE ${glue} native/glue_malloc.c native/glue_new.c native/glue_signal.c
    EXPORTS my_malloc.h mymalloc.h mallocshim.h libc SHARED_EXPORTS c++)

# A program that allocates only through other libraries names no symbol of ours, and the linker would leave us out.
target_link_options(mallocshim INTERFACE LINKER:--no-as-needed)
target_link_options(mallocshim_static INTERFACE LINKER:--undefined=malloc)

if(MALLOCSHIM_INSTALL)
    include(native/install.cmake)
endif()
if(PROJECT_IS_TOP_LEVEL)
    option(MALLOCSHIM_COMMAND "Build the mallocshim command" ON)
    include(native/command.cmake)
endif()
