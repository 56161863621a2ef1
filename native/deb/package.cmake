# The Debian package, as the target mallocshim_deb. It is a component that `cmake --install` leaves out, so that one
# build serves both layouts.
set(only_in_deb COMPONENT deb EXCLUDE_FROM_ALL)
install_libraries(deb "lib/${CMAKE_LIBRARY_ARCHITECTURE}" ${only_in_deb})
install_command(${only_in_deb})

# The pages keep their places, so that the links between them work.
file(GLOB pages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
    README.md docs/*.md docs/*.png docs/*.svg managed/MallocShim/README.md)
foreach(page IN LISTS pages)
    cmake_path(GET page PARENT_PATH folder)
    install(FILES "${page}" DESTINATION "share/doc/mallocshim/${folder}" ${only_in_deb})
endforeach()

set(CPACK_GENERATOR DEB)
set(CPACK_INSTALL_CMAKE_PROJECTS "${PROJECT_BINARY_DIR};${PROJECT_NAME};deb;/")
set(CPACK_PACKAGE_DIRECTORY "${PROJECT_BINARY_DIR}/deb")
set(CPACK_PRE_BUILD_SCRIPTS "${CMAKE_CURRENT_LIST_DIR}/finish.cmake")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)

set(CPACK_PACKAGE_NAME mallocshim)
set(CPACK_PACKAGE_CONTACT "MallocShim project <maintainers@mallocshim.invalid>")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "replacement for malloc, with a heap profiler and checker")
set(CPACK_PACKAGE_DESCRIPTION [[
MallocShim replaces malloc in a program, with no rebuild. It has a fast default
policy that gives freed memory back, and exact first fit, best fit and others.

The mallocshim command compares the policies on a program, shows which code
holds its memory, finds heap corruption, and checks allocators written for a
course. This package also has the libraries, their headers and the manual.]])
string(REPLACE x64 amd64 CPACK_DEBIAN_PACKAGE_ARCHITECTURE ${architecture})
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# Reports name their frames with binutils, and `mallocshim check` compiles.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS binutils)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "gcc, libc6-dev, bash-completion")

configure_file("${CMAKE_CURRENT_LIST_DIR}/shlibs.in" deb/shlibs @ONLY)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA "${PROJECT_BINARY_DIR}/deb/shlibs" "${CMAKE_CURRENT_LIST_DIR}/triggers")
# CPack would write scripts that call ldconfig, which is the trigger's job. Naming two that do not exist stops it.
list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA none/postinst none/postrm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(deb "mallocshim_${PROJECT_VERSION}_${CPACK_DEBIAN_PACKAGE_ARCHITECTURE}.deb")
set(CPACK_DEBIAN_FILE_NAME "${deb}")
include(CPack)

# The manual says mallocshim_*.deb, which must not also match an earlier version.
file(GLOB earlier "${MALLOCSHIM_DIST}/mallocshim_*.deb")
list(REMOVE_ITEM earlier "${MALLOCSHIM_DIST}/${deb}")
if(earlier)
    file(REMOVE ${earlier})
endif()

file(GLOB recipe CONFIGURE_DEPENDS native/deb/* native/*.cmake native/*.in)
add_custom_command(
    OUTPUT "${MALLOCSHIM_DIST}/${deb}"
    # CPack warns of the two missing scripts, so its output is shown only if it fails.
    COMMAND sh -c [["$0" >deb/cpack.log 2>&1 || ! cat deb/cpack.log >&2]] "${CMAKE_CPACK_COMMAND}"
    COMMAND "${CMAKE_COMMAND}" -E copy "deb/${deb}" "${MALLOCSHIM_DIST}/${deb}"
    DEPENDS mymalloc mymalloc_static mymalloc_flat mallocshim mallocshim_static mallocshim_flat mallocshim-measure
            "${command}" ${manual_files} "${notices}" ${headers} ${pages} ${recipe} CMakeLists.txt
    COMMENT "Packing ${deb}"
    VERBATIM)
add_custom_target(mallocshim_deb DEPENDS "${MALLOCSHIM_DIST}/${deb}")
add_dependencies(mallocshim_deb mallocshim_command)
