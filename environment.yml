# The dependencies of pyproject.toml, for conda. The README says how to use it.
name: nvmwf
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - immutables # for Snakemake: pip would need a C compiler for it under the latest Python
  - lazy-loader>=0.3
  - matplotlib-base>=3.8 # without Qt: pictures only go to files
  - numba>=0.59
  - numpy>=1.26
  - pandas>=2.1
  - pyarrow>=15
  - pydantic>=2.11
  - pygments>=2.17
  - pyyaml>=6.0
  - scipy>=1.11
  - tqdm>=4.66
  # conda-forge has no Snakemake, and its python-calamine is too old.
  - pip:
      - python-calamine>=0.11
      - snakemake>=9.27,<10
