# The native part of the Python package. The library and the program find the CUDA module beside them.
add_custom_target(python_package)
foreach(target sdbm sdbm-gpu sdbm_cuda)
  if(TARGET ${target})
    add_dependencies(python_package ${target})
    install(TARGETS ${target} DESTINATION sdbm/_native)
    # For libraries outside the system's folders, as in a Conda or module environment.
    set_target_properties(${target} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  endif()
endforeach()
install(FILES include/sdbm/sdbm.h DESTINATION sdbm/_native)
# auditwheel copies the libraries that we link into a wheel, and their notices must go with them.
install(CODE "execute_process(COMMAND ${PROJECT_SOURCE_DIR}/packaging/collect-notices $<TARGET_FILE:sdbm>
              \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/sdbm/_native/notices\" COMMAND_ERROR_IS_FATAL ANY)")
