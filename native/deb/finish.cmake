# CPack runs this on the package's files before it packs them. It adds what Debian's policy asks for.
set(usr "${CPACK_TEMPORARY_DIRECTORY}/usr")

string(TIMESTAMP date "%a, %d %b %Y %H:%M:%S +0000" UTC)
set(changelog "${usr}/share/doc/mallocshim/changelog")
file(WRITE "${changelog}" "mallocshim (${CPACK_PACKAGE_VERSION}) unstable; urgency=medium

  * Built from the source of MallocShim ${CPACK_PACKAGE_VERSION}.

 -- ${CPACK_PACKAGE_CONTACT}  ${date}
")

file(GLOB manual_pages "${usr}/share/man/*/*")
execute_process(COMMAND gzip --best --no-name "${changelog}" ${manual_pages} COMMAND_ERROR_IS_FATAL ANY)

# The modes must not depend on the builder's umask.
execute_process(COMMAND chmod -R u=rwX,go=rX,a-s "${usr}" COMMAND_ERROR_IS_FATAL ANY)
