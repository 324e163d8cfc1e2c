# The portfolio folder is MSPD_DIR, or mspd-out in the working directory.
load_from:
  - python_module:
      module_name: mspd_pipeline.definitions
      location_name: mspd
