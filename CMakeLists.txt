# The native build: C# to one object file, then that object and the C glue to libraries.
# docs/runtime-free.md explains each step.
cmake_minimum_required(VERSION 3.21)

include(native/version.cmake)
project(MallocShim VERSION ${version} LANGUAGES C)
file(CONFIGURE OUTPUT version CONTENT "${PROJECT_VERSION}")

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
    message(FATAL_ERROR "MallocShim needs Linux (on Windows, use WSL).")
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

include(CheckSymbolExists)
set(CMAKE_REQUIRED_QUIET ON)
check_symbol_exists(__GLIBC__ stdlib.h MALLOCSHIM_HAS_GLIBC)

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
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS managed/MallocShim.Core/*.cs)

# The object is the same for every C library, so a second build for this processor can take the first one's.
set(MALLOCSHIM_CORE_OBJECT "" CACHE FILEPATH "The core.o of another build, to use in place of compiling it")
if(MALLOCSHIM_CORE_OBJECT)
    set(core_object "${MALLOCSHIM_CORE_OBJECT}")
else()
    set(core_object "${PROJECT_BINARY_DIR}/core.o")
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
endif()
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
    cmake_parse_arguments(arg "" "TLS_MODEL" "GLUE;SHARED_GLUE;EXPORTS;SHARED_EXPORTS" ${ARGN})
    read_exports(${arg_EXPORTS})

    add_library(${name}_glue OBJECT ${arg_GLUE})
    add_library(${name}_shared_glue OBJECT ${arg_GLUE} ${arg_SHARED_GLUE})
    target_compile_definitions(${name}_shared_glue PRIVATE SHARED)
    foreach(target ${name}_glue ${name}_shared_glue)
        target_compile_options(${target} PRIVATE
            -O2 -g -Wall -Wextra -Werror -ffunction-sections -fdata-sections -ftls-model=${arg_TLS_MODEL})
        set_target_properties(${target} PROPERTIES
            POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden INTERPROCEDURAL_OPTIMIZATION OFF)
    endforeach()

    # One object with only what the exports reach, and every other symbol made local.
    set(object "${PROJECT_BINARY_DIR}/${name}.o")
    list(TRANSFORM symbols PREPEND "--require-defined=" OUTPUT_VARIABLE required)
    list(TRANSFORM symbols PREPEND "--keep-global-symbol=" OUTPUT_VARIABLE kept)
    add_custom_command(
        OUTPUT "${object}"
        COMMAND "${CMAKE_LINKER}" -r --force-group-allocation --gc-sections ${required}
                "--script=${PROJECT_SOURCE_DIR}/native/archive.ld"
                "$<TARGET_OBJECTS:${name}_glue>" "${core_object}" -o "${object}"
        COMMAND "${CMAKE_OBJCOPY}" --strip-unneeded ${kept} "${object}"
        DEPENDS $<TARGET_OBJECTS:${name}_glue> "${core_object}" native/exports.txt native/archive.ld
        COMMAND_EXPAND_LISTS VERBATIM)
    add_library(${name}_static STATIC "${object}")
    # glibc kept threads in a library of their own until 2.34.
    target_link_libraries(${name}_static INTERFACE -pthread)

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
        add_library(${target} SHARED $<TARGET_OBJECTS:${name}_shared_glue> "${core_object}")
        # With "defs", any C# that needs the runtime is a link error.
        target_link_options(${target} PRIVATE
            "LINKER:--version-script=${version_script}" LINKER:--gc-sections LINKER:--eh-frame-hdr
            LINKER:-z,defs LINKER:-z,now LINKER:-z,noexecstack LINKER:-z,nodelete LINKER:-z,initfirst)
        set_target_properties(${target} PROPERTIES LINK_DEPENDS "${version_script}")
    endforeach()
    set_target_properties(${name} PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})

    foreach(target IN LISTS shared_libraries ITEMS ${name}_static)
        add_dependencies(${target} mallocshim_core ${name}_glue ${name}_shared_glue)
        set_target_properties(${target} PROPERTIES OUTPUT_NAME ${name} LINKER_LANGUAGE C)
        target_include_directories(${target} INTERFACE
            "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/native/include>"
            "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
    endforeach()
    if(PROJECT_IS_TOP_LEVEL)
        set_target_properties(${name}_flat ${name}_static PROPERTIES
            LIBRARY_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}" ARCHIVE_OUTPUT_DIRECTORY "${MALLOCSHIM_DIST}")
    endif()
    add_library(MallocShim::${name} ALIAS ${name})
    add_library(MallocShim::${name}_static ALIAS ${name}_static)
endfunction()

# The initial-exec model of thread-local storage never allocates, and makes each use one load. musl's dlopen refuses it,
# and .NET loads libmymalloc that way; but on musl the general model does not allocate either.
if(MALLOCSHIM_HAS_GLIBC)
    set(loadable_model initial-exec)
    set(libc_exports libc glibc)
else()
    set(loadable_model global-dynamic)
    set(libc_exports libc)
endif()
set(glue native/glue.c native/glue_libc.c native/glue_os.c native/glue_checker.c)
add_allocator_library(mymalloc TLS_MODEL ${loadable_model}
    GLUE ${glue} native/glue_arena.c
    EXPORTS my_malloc.h mymalloc.h mallocshim.h memgrind)
add_allocator_library(mallocshim TLS_MODEL initial-exec
    GLUE ${glue} native/glue_malloc.c native/glue_signal.c native/glue_leaks.c SHARED_GLUE native/glue_new.c
    EXPORTS my_malloc.h mymalloc.h mallocshim.h ${libc_exports} SHARED_EXPORTS c++)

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
