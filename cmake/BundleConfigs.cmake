# Compiles configs/*.cfg into the library, so that their names work in any folder.
file(GLOB bundled_configs CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/configs/*.cfg)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${bundled_configs})
set(rows "")
foreach(path IN LISTS bundled_configs)
  get_filename_component(name ${path} NAME)
  file(READ ${path} hex HEX)
  string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")
  string(APPEND rows "  {\"${name}\", (const unsigned char[]){${bytes}0}},\n")
endforeach()
set(bundled_configs_source ${PROJECT_BINARY_DIR}/bundled_configs.c)
file(CONFIGURE OUTPUT ${bundled_configs_source} CONTENT
     "#include \"run/request.h\"\nconst BundledConfig BUNDLED_CONFIGS[] = {\n${rows}  {NULL, NULL}};\n")
